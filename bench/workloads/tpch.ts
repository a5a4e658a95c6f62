/** TPC-H, from a folder of tables and queries that the user brings. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { prepareTables, readQueries } from './files.ts';
import type { Workload } from './workload.ts';

/** The columns of dbgen's files. */
const COLUMNS = {
  region: 'r_regionkey int, r_name text, r_comment text',
  nation: 'n_nationkey int, n_name text, n_regionkey int, n_comment text',
  supplier: `s_suppkey bigint, s_name text, s_address text, s_nationkey int, s_phone text,
    s_acctbal decimal(15,2), s_comment text`,
  customer: `c_custkey bigint, c_name text, c_address text, c_nationkey int, c_phone text,
    c_acctbal decimal(15,2), c_mktsegment text, c_comment text`,
  part: `p_partkey bigint, p_name text, p_mfgr text, p_brand text, p_type text, p_size int,
    p_container text, p_retailprice decimal(15,2), p_comment text`,
  partsupp: `ps_partkey bigint, ps_suppkey bigint, ps_availqty int, ps_supplycost decimal(15,2),
    ps_comment text`,
  orders: `o_orderkey bigint, o_custkey bigint, o_orderstatus text, o_totalprice decimal(15,2),
    o_orderdate date, o_orderpriority text, o_clerk text, o_shippriority int, o_comment text`,
  lineitem: `l_orderkey bigint, l_partkey bigint, l_suppkey bigint, l_linenumber int,
    l_quantity decimal(15,2), l_extendedprice decimal(15,2), l_discount decimal(15,2),
    l_tax decimal(15,2), l_returnflag text, l_linestatus text, l_shipdate date, l_commitdate date,
    l_receiptdate date, l_shipinstruct text, l_shipmode text, l_comment text`,
};

export async function tpchWorkload(folder: string): Promise<Workload> {
  // npm runs scripts in the package's root, and says where the user was.
  const directory = resolve(process.env.INIT_CWD ?? '.', folder);
  const sources = Object.entries(COLUMNS).map(([name, columns]) => {
    const file = [`${name}.parquet`, `${name}.tbl`]
      .map((each) => resolve(directory, each))
      .find(existsSync);
    if (!file) throw new Error(`${directory} has neither ${name}.parquet nor ${name}.tbl`);
    return { name, file, columns };
  });
  return {
    name: `TPC-H in ${folder}`,
    queries: await readQueries(directory),
    ...(await prepareTables(sources)),
  };
}
