-- The newest entries once more, many to a row: see ../../pack.go. The writer adds the rows
-- with each new summary, so the upgrade has nothing to build.
CREATE TABLE packs (
  log       INTEGER NOT NULL,
  first_seq BIGINT  NOT NULL,
  entries   BYTEA NOT NULL,
  PRIMARY KEY (log, first_seq)
);
-- A pack is compressed already.
ALTER TABLE packs ALTER COLUMN entries SET STORAGE EXTERNAL;
