/** The one error type that reaches users, and the SQLSTATEs it carries. */

const SQLSTATES = {
  protocolViolation: '08P01',
  featureNotSupported: '0A000',
  cardinalityViolation: '21000',
  dataException: '22000',
  stringTooLong: '22001',
  numericOutOfRange: '22003',
  nullValueNotAllowed: '22004',
  invalidDatetimeFormat: '22007',
  datetimeOverflow: '22008',
  invalidTimeZoneDisplacement: '22009',
  substringError: '22011',
  divisionByZero: '22012',
  intervalOverflow: '22015',
  invalidRegularExpression: '2201B',
  invalidLogarithmArgument: '2201E',
  invalidPowerArgument: '2201F',
  invalidLimit: '2201W',
  invalidOffset: '2201X',
  invalidEncoding: '22021',
  invalidParameterValue: '22023',
  invalidEscapeSequence: '22025',
  invalidText: '22P02',
  badCopyFormat: '22P04',
  untranslatableCharacter: '22P05',
  notNullViolation: '23502',
  uniqueViolation: '23505',
  invalidPassword: '28P01',
  invalidSchemaName: '3F000',
  serializationFailure: '40001',
  insufficientPrivilege: '42501',
  syntaxError: '42601',
  duplicateColumn: '42701',
  ambiguousColumn: '42702',
  undefinedColumn: '42703',
  undefinedObject: '42704',
  duplicateAlias: '42712',
  ambiguousFunction: '42725',
  groupingError: '42803',
  datatypeMismatch: '42804',
  wrongObjectType: '42809',
  cannotCoerce: '42846',
  undefinedFunction: '42883',
  undefinedTable: '42P01',
  undefinedParameter: '42P02',
  duplicateTable: '42P07',
  invalidColumnReference: '42P10',
  invalidTableDefinition: '42P16',
  indeterminateDatatype: '42P18',
  diskFull: '53100',
  outOfMemory: '53200',
  programLimitExceeded: '54000',
  statementTooComplex: '54001',
  objectNotInPrerequisiteState: '55000',
  objectInUse: '55006',
  queryCanceled: '57014',
  adminShutdown: '57P01',
  ioError: '58030',
  undefinedFile: '58P01',
  internalError: 'XX000',
  dataCorrupted: 'XX001',
} as const;

export type Condition = keyof typeof SQLSTATES;

export interface ErrorNotes {
  /** Where in the request's text the fault lies, in characters, counted from 1. */
  readonly position?: number;
  readonly detail?: string;
  readonly hint?: string;
}

/** An error as plain data, for a client or another thread. */
export interface ErrorFields extends ErrorNotes {
  readonly code: string;
  readonly message: string;
}

export class SqlError extends Error {
  readonly code: string;
  readonly position?: number;
  readonly detail?: string;
  readonly hint?: string;

  constructor(fields: ErrorFields, options?: ErrorOptions) {
    super(fields.message, options);
    this.code = fields.code;
    this.position = fields.position;
    this.detail = fields.detail;
    this.hint = fields.hint;
  }

  is(condition: Condition): boolean {
    return this.code === SQLSTATES[condition];
  }

  /** The same error with a position, unless it has one. */
  located({ position }: ErrorNotes): SqlError {
    if (this.position !== undefined || position === undefined) return this;
    return new SqlError({ ...this.toJSON(), position }, { cause: this.cause });
  }

  toJSON(): ErrorFields {
    const { code, message, position, detail, hint } = this;
    return { code, message, position, detail, hint };
  }
}

export function sqlState(condition: Condition): string {
  return SQLSTATES[condition];
}

export function sqlError(condition: Condition, message: string, notes?: ErrorNotes): SqlError {
  return new SqlError({ code: SQLSTATES[condition], message, ...notes });
}

export function unsupported(feature: string, notes?: ErrorNotes): SqlError {
  return sqlError('featureNotSupported', `${feature} is not supported`, notes);
}

const SYSTEM_CONDITIONS: Readonly<Record<string, Condition>> = {
  ENOSPC: 'diskFull',
  EDQUOT: 'diskFull',
  ENOENT: 'undefinedFile',
  ENOTDIR: 'undefinedFile',
  EACCES: 'insufficientPrivilege',
  EPERM: 'insufficientPrivilege',
  EROFS: 'insufficientPrivilege',
  EISDIR: 'wrongObjectType',
  EMFILE: 'ioError',
  EIO: 'ioError',
};

/** Anything thrown, as the error a user should see. What we did not foresee is `XX000`. */
export function toSqlError(thrown: unknown): SqlError {
  if (thrown instanceof SqlError) return thrown;
  const message = thrown instanceof Error ? thrown.message : String(thrown);
  if (thrown instanceof RangeError && message.includes('call stack')) {
    return sqlError('statementTooComplex', 'the statement is nested too deeply');
  }
  const systemCode = thrown instanceof Error && 'code' in thrown ? String(thrown.code) : '';
  const condition = SYSTEM_CONDITIONS[systemCode] ?? 'internalError';
  return new SqlError({ code: SQLSTATES[condition], message }, { cause: thrown });
}
