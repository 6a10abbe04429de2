-- A dump of an embedded log of format version 1. Every later version must read it, so never edit it.
PRAGMA auto_vacuum = 2;
PRAGMA application_id = 1214991463;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE commits (
    group_name TEXT NOT NULL,
    topic TEXT NOT NULL,
    number INTEGER NOT NULL,
    position INTEGER NOT NULL,
    metadata TEXT NOT NULL,
    PRIMARY KEY (group_name, topic, number)
  );
INSERT INTO "commits" VALUES('g','events',0,1,'m');
CREATE TABLE partitions (
    id INTEGER PRIMARY KEY,
    topic TEXT NOT NULL,
    number INTEGER NOT NULL,
    start_offset INTEGER NOT NULL DEFAULT 0,
    end_offset INTEGER NOT NULL DEFAULT 0,
    compacted_offset INTEGER NOT NULL DEFAULT 0,
    last_timestamp INTEGER NOT NULL DEFAULT 0,
    UNIQUE (topic, number)
  );
INSERT INTO "partitions" VALUES(1,'events',0,0,1,0,1800000000000);
INSERT INTO "partitions" VALUES(2,'pending',0,0,1,0,1800000000000);
CREATE TABLE records (
    partition_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    timestamp INTEGER NOT NULL,
    compacted INTEGER NOT NULL,
    key TEXT,
    headers TEXT,
    value BLOB
  );
INSERT INTO "records" VALUES(1,0,1800000000000,0,NULL,'{"name":"é"}',X'00FF');
INSERT INTO "records" VALUES(2,0,1800000000000,1,'k',NULL,NULL);
CREATE TABLE topics (
    name TEXT PRIMARY KEY,
    retention_ms INTEGER, -- NULL: compacted
    max_record_bytes INTEGER NOT NULL
  );
INSERT INTO "topics" VALUES('events',604800000,1000);
INSERT INTO "topics" VALUES('pending',NULL,1000);
CREATE UNIQUE INDEX records_in_order ON records (partition_id, position);
CREATE INDEX records_by_key ON records (partition_id, key, position) WHERE compacted;
CREATE INDEX tombstones ON records (partition_id, position) WHERE compacted AND value IS NULL;
COMMIT;
