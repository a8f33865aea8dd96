BEGIN TRANSACTION;
CREATE TABLE fits (
    series INTEGER NOT NULL REFERENCES series,
    replication INTEGER NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    result TEXT NOT NULL,
    trace BLOB NOT NULL,
    killed_after REAL,
    UNIQUE (series, replication)
);
INSERT INTO "fits" VALUES(1,1,1,'{"status":"completed","theta":{"profit":0.6761173482184979,"rivalry":0.6357820443930737,"entry":2.022347671512977},"se":{"profit":0.19243335427870384,"rivalry":0.34400663874520937,"entry":0.20644235607045458},"loglik":-332.15063380483866,"pseudo_loglik":-332.07401852607916,"residual":0.01482911062015868,"iterations":2,"seconds":0.007480409999971016,"setup_seconds":2.4629998733871616e-06,"message":"","warnings":[],"solutions":[{"theta":{"profit":0.6761173482184979,"rivalry":0.6357820443930737,"entry":2.022347671512977},"criterion":-332.07401852607916,"starts":1}],"details":{"changes":[0.05445661530947754,0.01482911062015868]}}',X'D683DBE42A6FE53FF0A54791B560E43FC6797786B3370040066A5BD9C0A2E53F36AC01965358E43FE551B29DC42D0040',NULL);
INSERT INTO "fits" VALUES(2,1,1,'{"status": "timeout", "message": "The fit was killed after 3 seconds. Raise timeout."}',X'',3.0);
INSERT INTO "fits" VALUES(1,2,1,'{"status":"completed","theta":{"profit":0.6748238325500271,"rivalry":0.7596019713784758,"entry":1.76301215500722},"se":{"profit":0.20876028990765713,"rivalry":0.38824129671028607,"entry":0.2042156939672907},"loglik":-348.2280561189639,"pseudo_loglik":-348.17026889255584,"residual":0.008806842059182307,"iterations":2,"seconds":0.01292577899994285,"setup_seconds":1.7929999103216687e-06,"message":"","warnings":[],"solutions":[{"theta":{"profit":0.6748238325500271,"rivalry":0.7596019713784758,"entry":1.76301215500722},"criterion":-348.17026889255584,"starts":1}],"details":{"changes":[0.03650892746972645,0.008806842059182307]}}',X'94C815315F1FE63F470E3717F12BE93F892B44924334FC3FD0A36B262898E53F9C8621CBA84EE83FCB4DC33B4C35FC3F',NULL);
CREATE TABLE format (name TEXT NOT NULL, version INTEGER NOT NULL);
INSERT INTO "format" VALUES('mpec-npl study',1);
CREATE TABLE runs (id INTEGER PRIMARY KEY, plan TEXT NOT NULL, provenance TEXT NOT NULL);
INSERT INTO "runs" VALUES(1,'{"name": "fixture", "description": "", "formulation": "market", "seed": 7, "cells": [{"label": "rivalry=0.5", "varying": {"rivalry": 0.5}, "arguments": {"rivalry": 0.5}, "markets": 300, "periods": 1, "truth": {"profit": 0.5, "rivalry": 0.5, "entry": 2.0}}], "methods": [{"label": "two steps", "kind": "other", "description": "npl:steps=2"}, {"label": "hung", "kind": "other", "description": "TwoStep:fault=hang"}], "series": [{"id": 1, "cell": 0, "method": "two steps", "replications": 2}, {"id": 2, "cell": 0, "method": "hung", "replications": 1}]}','{"started": "2026-12-21T11:59:18+00:00", "threads": 1, "versions": {"mpec-npl": "0.1.0", "python": "3.11.7", "numpy": "2.4.6", "scipy": "1.17.1", "pandas": "3.1.2", "casadi": "3.8.2", "pyomo": "6.11.0", "cyipopt-wheels": "1.7.0.dev0", "joblib": "1.6.0", "distributed": "2026.11.0"}, "machine": {"system": "Linux x86_64", "processor": "AMD EPYC", "cores": 2, "memory_gb": 25.3}, "backend": "processes", "workers": 1, "specification": {"version": 1, "formulation": "market.py", "methods": [{"label": "two steps", "method": "npl:steps=2"}, {"label": "hung", "method": "own.py:TwoStep:fault=hang", "replications": 1}], "markets": 300, "periods": 1, "set": {}, "grid": {"rivalry": [0.5]}, "replications": 2, "seed": 7, "starts": 1, "first_stage": "smoothed", "se": "expected", "timeout": 3, "name": "fixture", "description": ""}}');
CREATE TABLE series (
    id INTEGER PRIMARY KEY, cell TEXT NOT NULL, method TEXT NOT NULL, UNIQUE (cell, method)
);
INSERT INTO "series" VALUES(1,'48656573bbd419703063d2dd38ec74c5','43607df7eaadafa811d3ff1d505c4814');
INSERT INTO "series" VALUES(2,'48656573bbd419703063d2dd38ec74c5','31e0f69988d3b8e3898b5341ac19601d');
COMMIT;
