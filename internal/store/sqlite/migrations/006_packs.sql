-- The newest entries once more, many to a row: see ../../pack.go. The writer adds the rows
-- with each new summary, so the upgrade has nothing to build.
CREATE TABLE packs (
  log       INTEGER NOT NULL,
  first_seq BIGINT  NOT NULL,
  entries   BLOB NOT NULL,
  PRIMARY KEY (log, first_seq)
);
