/** The one error type that reaches users, and the SQLSTATEs it carries. */

const SQLSTATES = {
  success: '00000',
  warning: '01000',
  privilegeNotRevoked: '01006',
  privilegeNotGranted: '01007',
  unableToConnect: '08001',
  connectionFailure: '08006',
  transactionResolutionUnknown: '08007',
  protocolViolation: '08P01',
  featureNotSupported: '0A000',
  invalidGrantOperation: '0LP01',
  cardinalityViolation: '21000',
  dataException: '22000',
  stringTooLong: '22001',
  numericOutOfRange: '22003',
  nullValueNotAllowed: '22004',
  invalidDatetimeFormat: '22007',
  datetimeOverflow: '22008',
  invalidTimeZoneDisplacement: '22009',
  invalidUseOfEscape: '2200C',
  sequenceLimitExceeded: '2200H',
  substringError: '22011',
  divisionByZero: '22012',
  invalidWindowOffset: '22013',
  invalidNtileArgument: '22014',
  intervalOverflow: '22015',
  invalidNthValueArgument: '22016',
  invalidEscapeCharacter: '22019',
  invalidRegularExpression: '2201B',
  invalidLogarithmArgument: '2201E',
  invalidPowerArgument: '2201F',
  invalidWidthBucketArgument: '2201G',
  invalidLimit: '2201W',
  invalidOffset: '2201X',
  invalidEncoding: '22021',
  invalidParameterValue: '22023',
  invalidEscapeSequence: '22025',
  arraySubscriptError: '2202E',
  invalidText: '22P02',
  invalidBinary: '22P03',
  badCopyFormat: '22P04',
  untranslatableCharacter: '22P05',
  restrictViolation: '23001',
  notNullViolation: '23502',
  foreignKeyViolation: '23503',
  uniqueViolation: '23505',
  checkViolation: '23514',
  activeTransaction: '25001',
  readOnlyTransaction: '25006',
  noActiveTransaction: '25P01',
  inFailedTransaction: '25P02',
  idleInTransactionTimeout: '25P03',
  invalidStatementName: '26000',
  invalidAuthorization: '28000',
  invalidPassword: '28P01',
  dependentObjectsExist: '2BP01',
  invalidCursorName: '34000',
  externalRoutineException: '38000',
  invalidSavepoint: '3B001',
  invalidCatalogName: '3D000',
  invalidSchemaName: '3F000',
  serializationFailure: '40001',
  insufficientPrivilege: '42501',
  syntaxError: '42601',
  invalidName: '42602',
  invalidColumnDefinition: '42611',
  duplicateColumn: '42701',
  ambiguousAlias: '42P09',
  ambiguousColumn: '42702',
  undefinedColumn: '42703',
  undefinedObject: '42704',
  duplicateObject: '42710',
  duplicateAlias: '42712',
  duplicateFunction: '42723',
  ambiguousFunction: '42725',
  groupingError: '42803',
  datatypeMismatch: '42804',
  wrongObjectType: '42809',
  invalidForeignKey: '42830',
  cannotCoerce: '42846',
  undefinedFunction: '42883',
  generatedAlways: '428C9',
  reservedName: '42939',
  undefinedTable: '42P01',
  undefinedParameter: '42P02',
  duplicateCursor: '42P03',
  duplicatePreparedStatement: '42P05',
  duplicateSchema: '42P06',
  duplicateTable: '42P07',
  invalidColumnReference: '42P10',
  invalidFunctionDefinition: '42P13',
  invalidSchemaDefinition: '42P15',
  invalidTableDefinition: '42P16',
  invalidObjectDefinition: '42P17',
  indeterminateDatatype: '42P18',
  invalidRecursion: '42P19',
  windowingError: '42P20',
  insufficientResources: '53000',
  diskFull: '53100',
  outOfMemory: '53200',
  tooManyConnections: '53300',
  programLimitExceeded: '54000',
  statementTooComplex: '54001',
  tooManyColumns: '54011',
  objectNotInPrerequisiteState: '55000',
  objectInUse: '55006',
  cannotChangeParameter: '55P02',
  lockNotAvailable: '55P03',
  queryCanceled: '57014',
  adminShutdown: '57P01',
  idleSessionTimeout: '57P05',
  ioError: '58030',
  undefinedFile: '58P01',
  snapshotTooOld: '72000',
  foreignSchemaNotFound: 'HV00Q',
  foreignDataError: 'HV000',
  missingOption: 'HV002',
  invalidOptionName: 'HV00D',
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

  /** The same error, said to have arisen in a user's function. */
  within(place: string): SqlError {
    const fields = { ...this.toJSON(), message: `${place}: ${this.message}` };
    return new SqlError(fields, { cause: this.cause });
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
