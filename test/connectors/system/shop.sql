-- A schema with one of everything, for clients to describe.
CREATE ROLE staff;
CREATE ROLE clerk LOGIN;
GRANT staff TO clerk;
CREATE SCHEMA archive;
CREATE SEQUENCE ticket START 100 INCREMENT 5;
CREATE TABLE customer (
  id serial PRIMARY KEY,
  email varchar(80) NOT NULL UNIQUE,
  tier text DEFAULT 'basic',
  tags text[],
  profile jsonb,
  country char(2),
  joined timestamptz(3) NOT NULL DEFAULT now()
);
CREATE TABLE "order" (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  customer_id int NOT NULL REFERENCES customer ON DELETE CASCADE,
  total numeric(10, 2),
  "Paid" boolean DEFAULT false,
  token uuid
);
CREATE TABLE line (
  order_id bigint REFERENCES "order",
  place smallint,
  amount int DEFAULT 1 CHECK (amount > 0),
  doubled int GENERATED ALWAYS AS (amount * 2) STORED,
  PRIMARY KEY (order_id, place)
);
CREATE TABLE archive.note (body text, written date, weight float8, photo bytea);
CREATE INDEX order_by_customer ON "order" (customer_id, total DESC) INCLUDE (token);
CREATE UNIQUE INDEX customer_tier ON customer (lower(tier)) WHERE id > 10;
CREATE VIEW unpaid AS SELECT id, total FROM "order" WHERE NOT "Paid";
CREATE MATERIALIZED VIEW totals AS SELECT id, total FROM "order";
COMMENT ON TABLE customer IS 'People who buy';
COMMENT ON COLUMN customer.email IS 'Where receipts go';
COMMENT ON SCHEMA archive IS 'Old things';
GRANT USAGE ON SCHEMA archive TO staff;
GRANT SELECT, INSERT ON customer TO staff;
GRANT SELECT ON line TO PUBLIC;
