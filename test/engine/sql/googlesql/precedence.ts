/** Random typed expressions over `orders`, spelled for each dialect. */
import fc from 'fast-check';

/** By the table in GoogleSQL's manual, from the loosest. */
const [OR, AND, NOT, COMPARISON, BIT_OR, BIT_XOR, BIT_AND, SHIFT, SUM, PRODUCT, UNARY, ATOM] =
  Array(12).keys();

/** Each `_` is an operand. PostgreSQL's spelling follows where it differs. */
const OPERATORS = {
  bool: [
    [OR, '_ OR _', 'bool bool'],
    [AND, '_ AND _', 'bool bool'],
    [NOT, 'NOT _', 'bool'],
    ...['=', '!=', '<', '>=', 'IS DISTINCT FROM'].flatMap((symbol) =>
      ['int int', 'text text', 'bool bool'].map((types) => [COMPARISON, `_ ${symbol} _`, types]),
    ),
    ...['IS NULL', 'IS NOT TRUE'].map((test) => [COMPARISON, `_ ${test}`, 'bool']),
    [COMPARISON, '_ BETWEEN _ AND _', 'int int int'],
    [COMPARISON, '_ NOT BETWEEN _ AND _', 'bool bool bool'],
    [COMPARISON, '_ NOT IN (1, 2)', 'int'],
    [COMPARISON, '_ LIKE _', 'text text'],
  ].flatMap((operator) => Array(operator[0] < COMPARISON ? 8 : 1).fill(operator)),
  int: [
    [BIT_OR, '_ | _', 'int int'],
    [BIT_XOR, '_ ^ _', 'int int', '_ # _'],
    [BIT_AND, '_ & _', 'int int'],
    [SHIFT, '_ << 1', 'int'],
    [SUM, '_ + _', 'int int'],
    [SUM, '_ - _', 'int int'],
    [PRODUCT, '_ * _', 'int int'],
    [UNARY, '- _', 'int'],
    [UNARY, '~ _', 'int'],
  ],
  text: [[PRODUCT, '_ || _', 'text text']],
};

const ATOMS = {
  bool: ['TRUE', 'FALSE', '(price > 2)', '(id = 1)'],
  int: ['id', '2', '3', '5'],
  text: ['who', "'ann'", "'%'"],
};

function treesOf(type, depth, below) {
  const atoms = fc.constantFrom(...ATOMS[type]).map((sql) => ({ level: ATOM, sql, operands: [] }));
  if (depth === 0) return atoms;
  const operations = OPERATORS[type].map(([level, sql, types, postgres]) =>
    fc
      .tuple(...types.split(' ').map((each) => below[each]))
      .map((operands) => ({ level, sql, postgres, operands })),
  );
  return fc.oneof(atoms, { weight: 5, arbitrary: fc.oneof(...operations) });
}

function treesByType(depth) {
  const below = depth > 0 ? treesByType(depth - 1) : undefined;
  return Object.fromEntries(Object.keys(ATOMS).map((type) => [type, treesOf(type, depth, below)]));
}

const { bool, int } = treesByType(3);

export const expressions = fc.oneof(bool, int);

function fill(sql, operands) {
  const rest = [...operands];
  return sql.replaceAll('_', () => rest.shift());
}

export function withAllParentheses({ sql, postgres = sql, operands }) {
  return `(${fill(postgres, operands.map(withAllParentheses))})`;
}

/** Operators group from the left, except that comparisons do not group at all. */
export function withFewestParentheses({ level, sql, operands }) {
  const spelled = operands.map((operand, place) => {
    const mayBeEqual = place === 0 && level !== COMPARISON;
    const text = withFewestParentheses(operand);
    return operand.level > level || (operand.level === level && mayBeEqual) ? text : `(${text})`;
  });
  return fill(sql, spelled);
}
