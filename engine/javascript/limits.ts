/** What scripts may use. Their memory lies outside `--memory`, so only a superuser has a free hand. */
import type { Environment } from '../environment.ts';
import { DEFAULT_SETTINGS, type Settings } from '../settings.ts';
import type { ScriptLimits } from '../sql/functions/bodies.ts';

const CEILING = { timeoutMs: 60_000, memoryBytes: 2 ** 28, taskBytes: 2 ** 29 };

function asked(settings: Settings): ScriptLimits {
  return {
    timeoutMs: settings.javascript_timeout,
    memoryBytes: settings.javascript_memory,
    stackBytes: settings.javascript_stack,
  };
}

function capped({ timeoutMs, memoryBytes, stackBytes }: ScriptLimits): ScriptLimits {
  return {
    timeoutMs: Math.min(timeoutMs || Infinity, CEILING.timeoutMs),
    memoryBytes: Math.min(memoryBytes, CEILING.memoryBytes),
    stackBytes,
    taskBytes: CEILING.taskBytes,
  };
}

export const DEFAULT_LIMITS = capped(asked(DEFAULT_SETTINGS));

/** Judged at each use, since settings come by many ways, and outlast a change of role. */
export function scriptLimitsOf({ settings, session, catalog }: Environment): ScriptLimits {
  const role = (catalog.current.present ?? catalog.current).objects.get(session.role);
  return role?.object === 'role' && role.superuser ? asked(settings) : capped(asked(settings));
}
