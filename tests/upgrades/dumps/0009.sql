\restrict fanfold
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET transaction_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.artifacts (
    id text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL,
    key text,
    text text,
    text_field text,
    data json,
    fields json NOT NULL,
    model text,
    source_ids text[] DEFAULT '{}'::text[] NOT NULL,
    size bigint NOT NULL,
    weight double precision NOT NULL,
    coverage double precision DEFAULT 1 NOT NULL
);
CREATE TABLE public.batch_items (
    run_id text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    job_id text NOT NULL COLLATE pg_catalog."C",
    batch text NOT NULL COLLATE pg_catalog."C",
    reserved bigint,
    result json
);
CREATE TABLE public.batches (
    name text NOT NULL COLLATE pg_catalog."C",
    run_id text NOT NULL COLLATE pg_catalog."C",
    model text NOT NULL,
    size integer NOT NULL,
    remote_id text,
    is_ended boolean DEFAULT false NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.checkpoints (
    run_id text NOT NULL COLLATE pg_catalog."C",
    job_id text NOT NULL COLLATE pg_catalog."C",
    state json NOT NULL
);
CREATE TABLE public.chunks (
    hash text NOT NULL COLLATE pg_catalog."C",
    run_id text NOT NULL COLLATE pg_catalog."C",
    words tsvector NOT NULL
)
WITH (toast_tuple_target='8160');
CREATE TABLE public.contents (
    run_id text NOT NULL COLLATE pg_catalog."C",
    job_id text NOT NULL COLLATE pg_catalog."C",
    sha256 text NOT NULL COLLATE pg_catalog."C",
    bytes bytea NOT NULL
);
ALTER TABLE ONLY public.contents ALTER COLUMN bytes SET STORAGE EXTERNAL;
CREATE TABLE public.document_versions (
    session_id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL,
    version integer NOT NULL,
    exchange integer NOT NULL,
    artifact_id text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.events (
    run_id text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    month date NOT NULL,
    type text NOT NULL,
    job_id text NOT NULL COLLATE pg_catalog."C",
    attempt integer NOT NULL,
    at timestamp with time zone DEFAULT now() NOT NULL,
    data json NOT NULL
)
PARTITION BY RANGE (month);
CREATE TABLE public.events_2026_12 (
    run_id text CONSTRAINT events_run_id_not_null NOT NULL COLLATE pg_catalog."C",
    seq bigint CONSTRAINT events_seq_not_null NOT NULL,
    month date CONSTRAINT events_month_not_null NOT NULL,
    type text CONSTRAINT events_type_not_null NOT NULL,
    job_id text CONSTRAINT events_job_id_not_null NOT NULL COLLATE pg_catalog."C",
    attempt integer CONSTRAINT events_attempt_not_null NOT NULL,
    at timestamp with time zone DEFAULT now() CONSTRAINT events_at_not_null NOT NULL,
    data json CONSTRAINT events_data_not_null NOT NULL
);
CREATE TABLE public.events_2027_01 (
    run_id text CONSTRAINT events_run_id_not_null NOT NULL COLLATE pg_catalog."C",
    seq bigint CONSTRAINT events_seq_not_null NOT NULL,
    month date CONSTRAINT events_month_not_null NOT NULL,
    type text CONSTRAINT events_type_not_null NOT NULL,
    job_id text CONSTRAINT events_job_id_not_null NOT NULL COLLATE pg_catalog."C",
    attempt integer CONSTRAINT events_attempt_not_null NOT NULL,
    at timestamp with time zone DEFAULT now() CONSTRAINT events_at_not_null NOT NULL,
    data json CONSTRAINT events_data_not_null NOT NULL
);
CREATE TABLE public.events_2027_02 (
    run_id text CONSTRAINT events_run_id_not_null NOT NULL COLLATE pg_catalog."C",
    seq bigint CONSTRAINT events_seq_not_null NOT NULL,
    month date CONSTRAINT events_month_not_null NOT NULL,
    type text CONSTRAINT events_type_not_null NOT NULL,
    job_id text CONSTRAINT events_job_id_not_null NOT NULL COLLATE pg_catalog."C",
    attempt integer CONSTRAINT events_attempt_not_null NOT NULL,
    at timestamp with time zone DEFAULT now() CONSTRAINT events_at_not_null NOT NULL,
    data json CONSTRAINT events_data_not_null NOT NULL
);
CREATE TABLE public.fanfold_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.idempotency_keys (
    project_id text NOT NULL,
    key text NOT NULL,
    fingerprint text NOT NULL,
    run_id text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.job_outputs (
    run_id text NOT NULL COLLATE pg_catalog."C",
    job_id text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL,
    value json NOT NULL
);
CREATE TABLE public.jobs (
    id text NOT NULL COLLATE pg_catalog."C",
    run_id text NOT NULL COLLATE pg_catalog."C",
    parent_id text COLLATE pg_catalog."C",
    type text NOT NULL,
    step integer NOT NULL,
    "position" integer[],
    status text NOT NULL,
    provisional boolean NOT NULL,
    model text NOT NULL,
    "group" json,
    prompt json,
    request_hash text COLLATE pg_catalog."C",
    answer_id text COLLATE pg_catalog."C",
    cached boolean NOT NULL,
    tier smallint,
    calls integer NOT NULL,
    input_tokens bigint NOT NULL,
    output_tokens bigint NOT NULL,
    cost double precision,
    error json,
    stack_trace text,
    key text,
    fields json,
    source_ids text[],
    updated_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.key_queues (
    key text NOT NULL,
    tickets jsonb NOT NULL
);
CREATE TABLE public.model_limits (
    key text NOT NULL,
    version bigint NOT NULL,
    record json NOT NULL
);
CREATE TABLE public.processes (
    id text NOT NULL,
    project_id text,
    name text NOT NULL,
    definition json NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.project_keys (
    id text NOT NULL COLLATE pg_catalog."C",
    project_id text NOT NULL,
    name text,
    digest bytea NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.projects (
    id text NOT NULL,
    name text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    max_cost bigint,
    charged bigint DEFAULT 0 NOT NULL
);
CREATE TABLE public.queue_version (
    version bigint NOT NULL
);
CREATE TABLE public.reused_answers (
    run_id text NOT NULL COLLATE pg_catalog."C",
    answer_id text NOT NULL COLLATE pg_catalog."C",
    job_id text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.run_steps (
    run_id text NOT NULL COLLATE pg_catalog."C",
    step integer NOT NULL,
    planned bigint DEFAULT 0 NOT NULL,
    completed bigint DEFAULT 0 NOT NULL,
    failed bigint DEFAULT 0 NOT NULL,
    skipped bigint DEFAULT 0 NOT NULL,
    cancelled bigint DEFAULT 0 NOT NULL,
    cached bigint DEFAULT 0 NOT NULL,
    partial bigint DEFAULT 0 NOT NULL,
    calls bigint DEFAULT 0 NOT NULL,
    input_tokens bigint DEFAULT 0 NOT NULL,
    output_tokens bigint DEFAULT 0 NOT NULL,
    cost double precision DEFAULT 0 NOT NULL,
    reduced bigint DEFAULT 0 NOT NULL
);
CREATE TABLE public.runs (
    id text NOT NULL COLLATE pg_catalog."C",
    project_id text NOT NULL,
    session_id text,
    trace_id text DEFAULT md5((random())::text) NOT NULL,
    type text DEFAULT 'plan'::text NOT NULL,
    name text NOT NULL,
    fingerprint text NOT NULL,
    spec json NOT NULL,
    status text DEFAULT 'pending'::text NOT NULL,
    error json,
    cancel_requested boolean DEFAULT false NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    started_at timestamp with time zone,
    finished_at timestamp with time zone,
    priority text DEFAULT 'background'::text NOT NULL,
    reserved boolean DEFAULT false NOT NULL,
    job_types jsonb DEFAULT '{}'::jsonb NOT NULL,
    dedupe_key text,
    limits jsonb DEFAULT '{}'::jsonb NOT NULL,
    ready_at timestamp with time zone DEFAULT now() NOT NULL,
    passed_over integer DEFAULT 0 NOT NULL,
    failures integer DEFAULT 0 NOT NULL,
    losses integer DEFAULT 0 NOT NULL,
    done_at_claim bigint DEFAULT 0 NOT NULL,
    month date NOT NULL,
    last_seq bigint DEFAULT 0 NOT NULL,
    expired_seq bigint DEFAULT 0 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    lease_expires_at timestamp with time zone,
    lease_backend integer,
    writers jsonb DEFAULT '{}'::jsonb NOT NULL,
    max_cost bigint,
    charged bigint DEFAULT 0 NOT NULL,
    purses jsonb DEFAULT '{}'::jsonb NOT NULL
);
CREATE TABLE public.session_stages (
    session_id text NOT NULL COLLATE pg_catalog."C",
    iteration integer NOT NULL,
    stage integer NOT NULL,
    seed_id text COLLATE pg_catalog."C",
    run_id text COLLATE pg_catalog."C",
    feedback json
);
CREATE TABLE public.sessions (
    id text NOT NULL COLLATE pg_catalog."C",
    project_id text NOT NULL,
    is_system boolean DEFAULT false NOT NULL,
    title text,
    prompt text,
    models text[] DEFAULT '{}'::text[] NOT NULL,
    process json,
    archived boolean DEFAULT false NOT NULL,
    exchanges integer DEFAULT 0 NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.transcript (
    session_id text NOT NULL COLLATE pg_catalog."C",
    "position" integer[] NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    job_id text COLLATE pg_catalog."C",
    role text NOT NULL,
    type text NOT NULL,
    status text NOT NULL,
    text text NOT NULL,
    data json NOT NULL,
    message json,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.upload_chunks (
    upload_id text NOT NULL COLLATE pg_catalog."C",
    number integer NOT NULL,
    content bytea NOT NULL
);
ALTER TABLE ONLY public.upload_chunks ALTER COLUMN content SET STORAGE EXTERNAL;
CREATE TABLE public.uploads (
    id text NOT NULL COLLATE pg_catalog."C",
    project_id text NOT NULL,
    filename text NOT NULL,
    size bigint,
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.workers (
    name text NOT NULL,
    expires_at timestamp with time zone NOT NULL,
    version text DEFAULT '0'::text NOT NULL
);
ALTER TABLE ONLY public.events ATTACH PARTITION public.events_2026_12 FOR VALUES FROM ('2026-12-01') TO ('2027-01-01');
ALTER TABLE ONLY public.events ATTACH PARTITION public.events_2027_01 FOR VALUES FROM ('2027-01-01') TO ('2027-02-01');
ALTER TABLE ONLY public.events ATTACH PARTITION public.events_2027_02 FOR VALUES FROM ('2027-02-01') TO ('2027-03-01');
COPY public.artifacts (id, type, key, text, text_field, data, fields, model, source_ids, size, weight, coverage) FROM stdin;
8214823fb6c641e40000000000000000	document	a	Crème brûlée\n\t'\\ 🍮	text	\N	{"id":"a","shelf":"s"}	\N	{}	40	40	1
8214823fb6c641e4a4f847180afb42c7	note	a	3fa8d37fa227	\N	\N	{"id":"a","shelf":"s"}	m	{8214823fb6c641e40000000000000000}	37	40	1
8214823fb6c641e48a92643d34899fd1	digest	a	298729c551a8	\N	\N	{"id":"a","shelf":"s"}	m	{8214823fb6c641e4a4f847180afb42c7}	37	40	1
4bd733d56c406f810000000000000000	prompt	prompt	The task:\nPlan a picnic.	\N	\N	{}	\N	{}	24	24	1
4bd733d56c406f81ca30eb7377f10262	thesis	prompt	8738a70fa4b8	\N	\N	{}	m	{4bd733d56c406f810000000000000000}	12	24	1
f8e0d38e8ad3c53e13c16499bcc0d64c	seed_prompt	\N	The task:\nPlan a picnic.\n\nFeedback on the thesis stage, to be followed:\nAssume rain.	\N	\N	{}	\N	{}	84	1	1
a830d6a8876e9ed30000000000000000	document	d0	<0>	text	\N	{"id":"d0","shelf":"s0"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000001	document	d1	<1>	text	\N	{"id":"d1","shelf":"s0"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000002	document	d2	<2>	text	\N	{"id":"d2","shelf":"s0"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000003	document	d3	<3>	text	\N	{"id":"d3","shelf":"s0"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000004	document	d4	<4>	text	\N	{"id":"d4","shelf":"s1"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000005	document	d5	<5>	text	\N	{"id":"d5","shelf":"s1"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000006	document	d6	<6>	text	\N	{"id":"d6","shelf":"s1"}	\N	{}	27	27	1
a830d6a8876e9ed30000000000000007	document	d7	<7>	text	\N	{"id":"d7","shelf":"s1"}	\N	{}	27	27	1
a830d6a8876e9ed3e15d1fd2744c5091	note	d0	90a076c1e95a	\N	\N	{"id":"d0","shelf":"s0"}	m	{a830d6a8876e9ed30000000000000000}	39	27	1
a830d6a8876e9ed334d110d8c659fdd6	note	d1	e8097d55a0b9	\N	\N	{"id":"d1","shelf":"s0"}	m	{a830d6a8876e9ed30000000000000001}	39	27	1
a830d6a8876e9ed3d6af7c6fa02f5335	note	d2	d25c31db8246	\N	\N	{"id":"d2","shelf":"s0"}	m	{a830d6a8876e9ed30000000000000002}	39	27	1
a830d6a8876e9ed373c780034350bb17	note	d3	a27e77a57308	\N	\N	{"id":"d3","shelf":"s0"}	m	{a830d6a8876e9ed30000000000000003}	39	27	1
a830d6a8876e9ed3679e67e4d3215086	note	d4	2e0210d94f47	\N	\N	{"id":"d4","shelf":"s1"}	m	{a830d6a8876e9ed30000000000000004}	39	27	1
a830d6a8876e9ed359c4c173b1398266	note	d5	9b2ce83c4062	\N	\N	{"id":"d5","shelf":"s1"}	m	{a830d6a8876e9ed30000000000000005}	39	27	1
a830d6a8876e9ed3366f116749f69fae	digest	\N	f6b8246d2897	\N	\N	{"shelf":"s0"}	m	{a830d6a8876e9ed3e15d1fd2744c5091,a830d6a8876e9ed334d110d8c659fdd6,a830d6a8876e9ed3d6af7c6fa02f5335,a830d6a8876e9ed373c780034350bb17}	27	108	1
\.
COPY public.batch_items (run_id, id, job_id, batch, reserved, result) FROM stdin;
\.
COPY public.batches (name, run_id, model, size, remote_id, is_ended, created_at) FROM stdin;
\.
COPY public.checkpoints (run_id, job_id, state) FROM stdin;
373dc7ad7d360408	373dc7ad7d360408	{"first_half":"kept"}
\.
COPY public.chunks (hash, run_id, words) FROM stdin;
\.
COPY public.contents (run_id, job_id, sha256, bytes) FROM stdin;
\.
COPY public.document_versions (session_id, name, version, exchange, artifact_id) FROM stdin;
\.
COPY public.events_2026_12 (run_id, seq, month, type, job_id, attempt, at, data) FROM stdin;
8214823fb6c641e4	1	2026-12-01	job_queued	8214823fb6c641e4	0	2026-12-21 17:36:11.767521+00	{}
8214823fb6c641e4	2	2026-12-01	job_started	8214823fb6c641e4	1	2026-12-21 17:36:17.300785+00	{}
8214823fb6c641e4	3	2026-12-01	job_completed	8214823fb6c641e4a4f847180afb42c7	1	2026-12-21 17:36:17.94936+00	{"step":1,"cached":false,"tier":1}
8214823fb6c641e4	4	2026-12-01	job_completed	8214823fb6c641e48a92643d34899fd1	1	2026-12-21 17:36:18.137845+00	{"step":2,"cached":false,"tier":1}
8214823fb6c641e4	5	2026-12-01	job_completed	8214823fb6c641e4	1	2026-12-21 17:36:18.21082+00	{}
8214823fb6c641e4	6	2026-12-01	run_completed	8214823fb6c641e4	1	2026-12-21 17:36:18.21082+00	{}
4bd733d56c406f81	1	2026-12-01	job_queued	4bd733d56c406f81	0	2026-12-21 17:36:18.391602+00	{}
4bd733d56c406f81	2	2026-12-01	job_started	4bd733d56c406f81	1	2026-12-21 17:36:18.45941+00	{}
4bd733d56c406f81	3	2026-12-01	job_completed	4bd733d56c406f81ca30eb7377f10262	1	2026-12-21 17:36:18.614383+00	{"step":1,"cached":false,"tier":1}
4bd733d56c406f81	4	2026-12-01	job_completed	4bd733d56c406f81	1	2026-12-21 17:36:18.656758+00	{}
4bd733d56c406f81	5	2026-12-01	run_completed	4bd733d56c406f81	1	2026-12-21 17:36:18.656758+00	{}
373dc7ad7d360408	1	2026-12-01	job_queued	373dc7ad7d360408	0	2026-12-21 17:36:18.857863+00	{}
373dc7ad7d360408	2	2026-12-01	job_started	373dc7ad7d360408	1	2026-12-21 17:36:18.902712+00	{}
373dc7ad7d360408	3	2026-12-01	job_progress	373dc7ad7d360408	1	2026-12-21 17:36:19.075887+00	{"step":1,"elapsed_ms":19,"message":"Half way"}
a830d6a8876e9ed3	1	2026-12-01	job_queued	a830d6a8876e9ed3	0	2026-12-21 17:36:19.193453+00	{}
a830d6a8876e9ed3	2	2026-12-01	job_started	a830d6a8876e9ed3	1	2026-12-21 17:36:19.225965+00	{}
a830d6a8876e9ed3	3	2026-12-01	job_completed	a830d6a8876e9ed3e15d1fd2744c5091	1	2026-12-21 17:36:19.38632+00	{"step":1,"cached":false,"tier":1}
a830d6a8876e9ed3	4	2026-12-01	job_completed	a830d6a8876e9ed334d110d8c659fdd6	1	2026-12-21 17:36:19.38632+00	{"step":1,"cached":false,"tier":1}
a830d6a8876e9ed3	5	2026-12-01	job_completed	a830d6a8876e9ed3d6af7c6fa02f5335	1	2026-12-21 17:36:19.38632+00	{"step":1,"cached":false,"tier":1}
a830d6a8876e9ed3	6	2026-12-01	job_completed	a830d6a8876e9ed373c780034350bb17	1	2026-12-21 17:36:19.38632+00	{"step":1,"cached":false,"tier":1}
a830d6a8876e9ed3	7	2026-12-01	job_completed	a830d6a8876e9ed3679e67e4d3215086	1	2026-12-21 17:36:19.38632+00	{"step":1,"cached":false,"tier":1}
a830d6a8876e9ed3	8	2026-12-01	job_completed	a830d6a8876e9ed359c4c173b1398266	1	2026-12-21 17:36:19.38632+00	{"step":1,"cached":false,"tier":1}
a830d6a8876e9ed3	9	2026-12-01	job_completed	a830d6a8876e9ed3366f116749f69fae	1	2026-12-21 17:36:19.539522+00	{"step":2,"cached":false,"tier":1}
\.
COPY public.events_2027_01 (run_id, seq, month, type, job_id, attempt, at, data) FROM stdin;
\.
COPY public.events_2027_02 (run_id, seq, month, type, job_id, attempt, at, data) FROM stdin;
\.
COPY public.fanfold_version (version_num) FROM stdin;
0009
\.
COPY public.idempotency_keys (project_id, key, fingerprint, run_id) FROM stdin;
\.
COPY public.job_outputs (run_id, job_id, key, value) FROM stdin;
373dc7ad7d360408	373dc7ad7d360408	draft	"KEPT"
\.
COPY public.jobs (id, run_id, parent_id, type, step, "position", status, provisional, model, "group", prompt, request_hash, answer_id, cached, tier, calls, input_tokens, output_tokens, cost, error, stack_trace, key, fields, source_ids, updated_at) FROM stdin;
8214823fb6c641e4a4f847180afb42c7	8214823fb6c641e4	\N	execute	0	{0,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read Crème brûlée\\n\\t'\\\\ 🍮"}]	45235589c03d9d59b4333de3de739ac4	8214823fb6c641e4a4f847180afb42c7	f	1	1	29	12	5.3e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:17.94936+00
8214823fb6c641e48a92643d34899fd1	8214823fb6c641e4	\N	execute	1	{0,0,0,0,0,0,1,0,0}	completed	f	m	"s"	[{"role":"user","content":"Merge s\\n3fa8d37fa227\\n"}]	768a7d68aedb2b098e7922a1f7b74e56	8214823fb6c641e48a92643d34899fd1	f	1	1	21	12	4.5e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:18.137845+00
4bd733d56c406f81ca30eb7377f10262	4bd733d56c406f81	\N	execute	0	{0,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"The task:\\nPlan a picnic.\\n\\nWrite your best complete answer to the task. Commit to one approach, give your reasons, and say what you assume."}]	47329ec209c04a69808d3ff8d2b06fa6	4bd733d56c406f81ca30eb7377f10262	f	1	1	138	12	0.000162	\N	\N	\N	\N	\N	2026-12-21 17:36:18.614383+00
a830d6a8876e9ed3e15d1fd2744c5091	a830d6a8876e9ed3	\N	execute	0	{0,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read <0>"}]	bf417e96873c1e86ec38a7f32587b79a	a830d6a8876e9ed3e15d1fd2744c5091	f	1	1	8	12	3.2e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.38632+00
a830d6a8876e9ed334d110d8c659fdd6	a830d6a8876e9ed3	\N	execute	0	{1,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read <1>"}]	ce1bbb51e34aef6cd8bf825556b36eea	a830d6a8876e9ed334d110d8c659fdd6	f	1	1	8	12	3.2e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.38632+00
a830d6a8876e9ed3d6af7c6fa02f5335	a830d6a8876e9ed3	\N	execute	0	{2,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read <2>"}]	f44364ec8ee29b1c5769000c5315cf90	a830d6a8876e9ed3d6af7c6fa02f5335	f	1	1	8	12	3.2e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.38632+00
a830d6a8876e9ed373c780034350bb17	a830d6a8876e9ed3	\N	execute	0	{3,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read <3>"}]	d52ac629a02a6573c1c69a53f3198500	a830d6a8876e9ed373c780034350bb17	f	1	1	8	12	3.2e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.38632+00
a830d6a8876e9ed3679e67e4d3215086	a830d6a8876e9ed3	\N	execute	0	{4,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read <4>"}]	131fcf7e09bb4790c9826fe835f7fec9	a830d6a8876e9ed3679e67e4d3215086	f	1	1	8	12	3.2e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.38632+00
a830d6a8876e9ed359c4c173b1398266	a830d6a8876e9ed3	\N	execute	0	{5,0,0,0,0}	completed	f	m	\N	[{"role":"user","content":"Read <5>"}]	b59a6f7f162d007a881d3b89cefb6500	a830d6a8876e9ed359c4c173b1398266	f	1	1	8	12	3.2e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.38632+00
a830d6a8876e9ed3366f116749f69fae	a830d6a8876e9ed3	\N	execute	1	{0,0,0,0,0,0,1,0,0}	completed	f	m	"s0"	[{"role":"user","content":"Merge s0\\n90a076c1e95a\\ne8097d55a0b9\\nd25c31db8246\\na27e77a57308\\n"}]	5f3dd53705b79dd9157fbee26fbaa0cc	a830d6a8876e9ed3366f116749f69fae	f	1	1	61	12	8.5e-05	\N	\N	\N	\N	\N	2026-12-21 17:36:19.539522+00
\.
COPY public.key_queues (key, tickets) FROM stdin;
\.
COPY public.model_limits (key, version, record) FROM stdin;
10fc56ce88c381ce	1	{"busy_until":{},"stated":{},"guess":{"rate":null,"refused_at":0.0,"round_began":null,"sent":0,"refused":0,"calm_rounds":0,"cut_for":0.0,"passed_before":0.0,"noise":0.0},"answered_at":1797874577.9331486,"pending_at":0.0}
70dfd677881ee6ab	5	{"224995999f84d33c/0":[64,2,1797874584.461453]}
\.
COPY public.processes (id, project_id, name, definition, created_at) FROM stdin;
\.
COPY public.project_keys (id, project_id, name, digest, created_at) FROM stdin;
97f1dcd6a89a2d3f	737a8ce7767b56ee	\N	\\x46fdc7ea7d331c107c587acdd10b73ac4f5c9a8adecb20d20a305983d102bc15	2026-12-21 17:36:11.619711+00
\.
COPY public.projects (id, name, created_at, max_cost, charged) FROM stdin;
default	default	2026-12-21 17:36:09.593355+00	\N	0
737a8ce7767b56ee	Shop	2026-12-21 17:36:11.585615+00	5000000000	1017000
\.
COPY public.queue_version (version) FROM stdin;
4
\.
COPY public.reused_answers (run_id, answer_id, job_id) FROM stdin;
\.
COPY public.run_steps (run_id, step, planned, completed, failed, skipped, cancelled, cached, partial, calls, input_tokens, output_tokens, cost, reduced) FROM stdin;
8214823fb6c641e4	0	1	1	0	0	0	0	0	1	29	12	5.3e-05	0
8214823fb6c641e4	1	1	1	0	0	0	0	0	1	21	12	4.5e-05	0
4bd733d56c406f81	0	1	1	0	0	0	0	0	1	138	12	0.000162	0
a830d6a8876e9ed3	0	0	6	0	0	0	0	0	6	48	72	0.00019199999999999998	0
373dc7ad7d360408	0	1	0	0	0	0	0	0	0	0	0	0	0
a830d6a8876e9ed3	1	0	1	0	0	0	0	0	1	61	12	8.5e-05	0
\.
COPY public.runs (id, project_id, session_id, trace_id, type, name, fingerprint, spec, status, error, cancel_requested, created_at, started_at, finished_at, priority, reserved, job_types, dedupe_key, limits, ready_at, passed_over, failures, losses, done_at_claim, month, last_seq, expired_seq, attempt, lease_expires_at, lease_backend, writers, max_cost, charged, purses) FROM stdin;
8214823fb6c641e4	737a8ce7767b56ee	\N	4fd5a91268bffddcffdee0067647fc9a	plan	recipe	c3003f596f9e59ff77a0b27e38e0a8e4baa834b46677ad2294190f05b21534c1	{"recipe":{"name":null,"description":null,"steps":[{"step_number":null,"step_name":"Make note","description":null,"granularity_strategy":"per_source_document","inputs_required":[{"type":"document","stage_slug":null}],"output_type":"note","job_type_to_create":"execute","recipe":null,"payload":null,"prompt":"Read {{ doc.text }}","system":null,"group_by":null,"model":null,"temperature":null,"max_output_tokens":null,"output_schema":null,"across_models":false,"samples":1,"cache":true,"where":null,"unnest":null,"split":null,"context":{"query":null,"combine_with":null,"overflow":null},"dependency_policy":{"type":"all","min_successful_children":null,"eager":false},"on_failure":"fail_parent","retry":null},{"step_number":null,"step_name":"Make digest","description":null,"granularity_strategy":"per_source_group","inputs_required":[{"type":"note","stage_slug":null}],"output_type":"digest","job_type_to_create":"execute","recipe":null,"payload":null,"prompt":"Merge {{ group }}\\n{% for d in docs %}{{ d.text }}\\n{% endfor %}","system":null,"group_by":"shelf","model":null,"temperature":null,"max_output_tokens":null,"output_schema":null,"across_models":false,"samples":1,"cache":true,"where":null,"unnest":null,"split":null,"context":{"query":null,"combine_with":null,"overflow":null},"dependency_policy":{"type":"all","min_successful_children":null,"eager":false},"on_failure":"fail_parent","retry":null}],"dependency_policy":{"type":"all","min_successful_children":null,"eager":false}},"inputs":{"document":1},"selected_models":["m"],"models":{"m":{"name":"m","provider":"openai","model":"m","base_url":"http://127.0.0.1:1/v1","api_key_env":null,"context_window":8000,"max_output_tokens":100,"tokenizer":"bytes","max_concurrency":64,"requests_per_minute":null,"tokens_per_minute":null,"price_per_million":{"input":1.0,"output":2.0,"long_prompt":null},"timeout_seconds":600.0}},"embeddings":{"provider":"local","model":"Xenova/all-MiniLM-L6-v2","base_url":null,"api_key_env":null,"timeout_seconds":120.0},"media":{},"params":{},"preamble":"","cache":false,"batch":false,"job":null}	completed	\N	f	2026-12-21 17:36:11.767521+00	2026-12-21 17:36:17.300785+00	2026-12-21 17:36:18.21082+00	background	f	{}	\N	{}	2026-12-21 17:36:11.767521+00	0	0	0	0	2026-12-01	6	0	1	\N	\N	{}	\N	98000	{"3b99a027029a0d28": [98000, 0]}
4bd733d56c406f81	737a8ce7767b56ee	f8e0d38e8ad3c53e	bd396464614f882640769ac504256ef6	plan	Session: thesis	a6a322694e6952f62593f1bd749fb2739cb79823a35bbabe51a092a688d77776	{"recipe":{"name":null,"description":null,"steps":[{"step_number":null,"step_name":"Draft","description":null,"granularity_strategy":"per_source_document","inputs_required":[{"type":"prompt","stage_slug":null}],"output_type":"thesis","job_type_to_create":"execute","recipe":null,"payload":null,"prompt":"{{ doc.text }}\\n\\nWrite your best complete answer to the task. Commit to one approach, give your reasons, and say what you assume.\\n","system":null,"group_by":null,"model":null,"temperature":null,"max_output_tokens":null,"output_schema":null,"across_models":false,"samples":1,"cache":true,"where":null,"unnest":null,"split":null,"context":{"query":null,"combine_with":null,"overflow":null},"dependency_policy":{"type":"all","min_successful_children":null,"eager":false},"on_failure":"fail_parent","retry":null}],"dependency_policy":{"type":"all","min_successful_children":null,"eager":false}},"inputs":{"prompt":1},"selected_models":["m"],"models":{"m":{"name":"m","provider":"openai","model":"m","base_url":"http://127.0.0.1:1/v1","api_key_env":null,"context_window":8000,"max_output_tokens":100,"tokenizer":"bytes","max_concurrency":64,"requests_per_minute":null,"tokens_per_minute":null,"price_per_million":{"input":1.0,"output":2.0,"long_prompt":null},"timeout_seconds":600.0}},"embeddings":{"provider":"local","model":"Xenova/all-MiniLM-L6-v2","base_url":null,"api_key_env":null,"timeout_seconds":120.0},"media":{},"params":{},"preamble":"","cache":true,"batch":false,"job":null}	completed	\N	f	2026-12-21 17:36:18.391602+00	2026-12-21 17:36:18.45941+00	2026-12-21 17:36:18.656758+00	background	f	{}	0b56ca06a215e0b517034375cb02d330	{}	2026-12-21 17:36:18.391602+00	0	0	0	0	2026-12-01	5	0	1	\N	\N	{}	\N	162000	{"d5c8fe2475d902a1": [162000, 0]}
373dc7ad7d360408	737a8ce7767b56ee	\N	2f90f477659012fbee769804fcb95bfd	two_halves	two_halves	9e96c37bf255f0667f55da09a979d6a1	{"recipe":{"name":null,"description":null,"steps":[{"step_number":null,"step_name":"two_halves","description":null,"granularity_strategy":"all_to_one","inputs_required":[{"type":"payload","stage_slug":null}],"output_type":"two_halves","job_type_to_create":"two_halves","recipe":null,"payload":null,"prompt":null,"system":null,"group_by":null,"model":null,"temperature":null,"max_output_tokens":null,"output_schema":null,"across_models":false,"samples":1,"cache":true,"where":null,"unnest":null,"split":null,"context":{"query":null,"combine_with":null,"overflow":null},"dependency_policy":{"type":"all","min_successful_children":null,"eager":false},"on_failure":"fail_parent","retry":null}],"dependency_policy":{"type":"all","min_successful_children":null,"eager":false}},"inputs":{},"selected_models":[],"models":{},"embeddings":{"provider":"local","model":"Xenova/all-MiniLM-L6-v2","base_url":null,"api_key_env":null,"timeout_seconds":120.0},"media":{},"params":{},"preamble":"","cache":true,"batch":false,"job":{"type":"two_halves","payload":{"text":"kept"}}}	executing	\N	f	2026-12-21 17:36:18.857863+00	2026-12-21 17:36:18.902712+00	\N	background	f	{"two_halves": 1}	\N	{}	2026-12-21 17:36:18.857863+00	0	0	0	0	2026-12-01	3	0	1	2026-12-21 17:36:48.902712+00	3729	{"1e33a628db39ebe8": 1}	\N	0	{}
a830d6a8876e9ed3	737a8ce7767b56ee	\N	005b965c03e50bb037ed039125d7c2e8	plan	recipe	e5568b16a3f47b05292b859bb4bc25c3d836e4e6a1b6514c9ed18752ce3f5ff6	{"recipe":{"name":null,"description":null,"steps":[{"step_number":null,"step_name":"Make note","description":null,"granularity_strategy":"per_source_document","inputs_required":[{"type":"document","stage_slug":null}],"output_type":"note","job_type_to_create":"execute","recipe":null,"payload":null,"prompt":"Read {{ doc.text }}","system":null,"group_by":null,"model":null,"temperature":null,"max_output_tokens":null,"output_schema":null,"across_models":false,"samples":1,"cache":true,"where":null,"unnest":null,"split":null,"context":{"query":null,"combine_with":null,"overflow":null},"dependency_policy":{"type":"all","min_successful_children":null,"eager":false},"on_failure":"fail_parent","retry":null},{"step_number":null,"step_name":"Make digest","description":null,"granularity_strategy":"per_source_group","inputs_required":[{"type":"note","stage_slug":null}],"output_type":"digest","job_type_to_create":"execute","recipe":null,"payload":null,"prompt":"Merge {{ group }}\\n{% for d in docs %}{{ d.text }}\\n{% endfor %}","system":null,"group_by":"shelf","model":null,"temperature":null,"max_output_tokens":null,"output_schema":null,"across_models":false,"samples":1,"cache":true,"where":null,"unnest":null,"split":null,"context":{"query":null,"combine_with":null,"overflow":null},"dependency_policy":{"type":"all","min_successful_children":null,"eager":false},"on_failure":"fail_parent","retry":null}],"dependency_policy":{"type":"all","min_successful_children":null,"eager":false}},"inputs":{"document":8},"selected_models":["m"],"models":{"m":{"name":"m","provider":"openai","model":"m","base_url":"http://127.0.0.1:1/v1","api_key_env":null,"context_window":8000,"max_output_tokens":100,"tokenizer":"bytes","max_concurrency":64,"requests_per_minute":null,"tokens_per_minute":null,"price_per_million":{"input":1.0,"output":2.0,"long_prompt":null},"timeout_seconds":600.0}},"embeddings":{"provider":"local","model":"Xenova/all-MiniLM-L6-v2","base_url":null,"api_key_env":null,"timeout_seconds":120.0},"media":{},"params":{},"preamble":"","cache":false,"batch":false,"job":null}	executing	\N	f	2026-12-21 17:36:19.193453+00	2026-12-21 17:36:19.225965+00	\N	background	f	{}	\N	{}	2026-12-21 17:36:19.193453+00	0	0	0	0	2026-12-01	9	0	1	2026-12-21 17:36:49.225965+00	3729	{"5cfa488f67b156be": 2}	\N	757000	{"5cfa488f67b156be": [757000, 480000]}
\.
COPY public.session_stages (session_id, iteration, stage, seed_id, run_id, feedback) FROM stdin;
f8e0d38e8ad3c53e	1	0	\N	4bd733d56c406f81	{"text":"Assume rain.","responses":[]}
f8e0d38e8ad3c53e	1	1	f8e0d38e8ad3c53e13c16499bcc0d64c	\N	\N
\.
COPY public.sessions (id, project_id, is_system, title, prompt, models, process, archived, exchanges, created_at) FROM stdin;
f8e0d38e8ad3c53e	737a8ce7767b56ee	f	\N	Plan a picnic.	{m}	{"name":"dialectic","description":"Each model drafts an answer, criticises every draft, and merges them all.","stages":[{"slug":"thesis","recipe":{"steps":[{"step_name":"Draft","granularity_strategy":"per_source_document","inputs_required":[{"type":"prompt"}],"output_type":"thesis","prompt":"{{ doc.text }}\\n\\nWrite your best complete answer to the task. Commit to one approach, give your reasons, and say what you assume.\\n"}]}},{"slug":"antithesis","recipe":{"steps":[{"step_name":"Criticise","granularity_strategy":"per_source_document","inputs_required":[{"type":"contribution","stage_slug":"thesis"}],"output_type":"antithesis","prompt":"A draft answer ({{ doc.key }}):\\n{{ doc.text }}\\n\\nCriticise this draft. Name its errors, gaps and weak assumptions, the gravest first, and say how to mend each. Say also what should be kept.\\n"}]}},{"slug":"synthesis","recipe":{"steps":[{"step_name":"Answer each criticism","granularity_strategy":"pairwise_by_origin","inputs_required":[{"type":"contribution","stage_slug":"thesis"},{"type":"contribution","stage_slug":"antithesis"}],"output_type":"revision","prompt":"A draft answer ({{ docs[0].key }}):\\n{{ docs[0].text }}\\n\\nA criticism of it ({{ docs[1].key }}):\\n{{ docs[1].text }}\\n\\nRewrite the draft. Mend what the criticism rightly faults, and keep what it faults wrongly. Reply with the new draft alone.\\n"},{"step_name":"Consolidate each draft","granularity_strategy":"per_source_group","inputs_required":[{"type":"revision"}],"output_type":"consolidation","prompt":"{% for revision in docs %}A revision:\\n{{ revision.text }}\\n\\n{% endfor %}These are revisions of one draft. Merge them into one that has every improvement and repeats nothing. Reply with it alone.\\n"},{"step_name":"Merge","granularity_strategy":"all_to_one","inputs_required":[{"type":"consolidation"}],"output_type":"synthesis","prompt":"{% for candidate in docs %}A candidate answer:\\n{{ candidate.text }}\\n\\n{% endfor %}Write the final answer to the task from the best of these. Where they conflict, decide, and say why. It must stand by itself.\\n"}]}}]}	f	0	2026-12-21 17:36:18.336832+00
\.
COPY public.transcript (session_id, "position", id, job_id, role, type, status, text, data, message, created_at) FROM stdin;
\.
COPY public.upload_chunks (upload_id, number, content) FROM stdin;
\.
COPY public.uploads (id, project_id, filename, size, expires_at) FROM stdin;
\.
COPY public.workers (name, expires_at, version) FROM stdin;
c2a4ba89562d12bd	2026-12-21 17:36:32.812911+00	0.1.0
\.
ALTER TABLE ONLY public.artifacts
    ADD CONSTRAINT artifacts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.batch_items
    ADD CONSTRAINT batch_items_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.batches
    ADD CONSTRAINT batches_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.checkpoints
    ADD CONSTRAINT checkpoints_pkey PRIMARY KEY (run_id, job_id);
ALTER TABLE ONLY public.chunks
    ADD CONSTRAINT chunks_pkey PRIMARY KEY (hash, run_id);
ALTER TABLE ONLY public.contents
    ADD CONSTRAINT contents_pkey PRIMARY KEY (run_id, job_id, sha256);
ALTER TABLE ONLY public.document_versions
    ADD CONSTRAINT document_versions_pkey PRIMARY KEY (session_id, name, version);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (run_id, seq, month);
ALTER TABLE ONLY public.events_2026_12
    ADD CONSTRAINT events_2026_12_pkey PRIMARY KEY (run_id, seq, month);
ALTER TABLE ONLY public.events_2027_01
    ADD CONSTRAINT events_2027_01_pkey PRIMARY KEY (run_id, seq, month);
ALTER TABLE ONLY public.events_2027_02
    ADD CONSTRAINT events_2027_02_pkey PRIMARY KEY (run_id, seq, month);
ALTER TABLE ONLY public.fanfold_version
    ADD CONSTRAINT fanfold_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.idempotency_keys
    ADD CONSTRAINT idempotency_keys_pkey PRIMARY KEY (project_id, key);
ALTER TABLE ONLY public.job_outputs
    ADD CONSTRAINT job_outputs_pkey PRIMARY KEY (run_id, job_id, key);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT jobs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.key_queues
    ADD CONSTRAINT key_queues_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.model_limits
    ADD CONSTRAINT model_limits_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.processes
    ADD CONSTRAINT processes_name_project_id_key UNIQUE NULLS NOT DISTINCT (name, project_id);
ALTER TABLE ONLY public.processes
    ADD CONSTRAINT processes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.project_keys
    ADD CONSTRAINT project_keys_digest_key UNIQUE (digest);
ALTER TABLE ONLY public.project_keys
    ADD CONSTRAINT project_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.projects
    ADD CONSTRAINT projects_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.reused_answers
    ADD CONSTRAINT reused_answers_pkey PRIMARY KEY (run_id, answer_id);
ALTER TABLE ONLY public.run_steps
    ADD CONSTRAINT run_steps_pkey PRIMARY KEY (run_id, step);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.session_stages
    ADD CONSTRAINT session_stages_pkey PRIMARY KEY (session_id, iteration, stage);
ALTER TABLE ONLY public.session_stages
    ADD CONSTRAINT session_stages_run_id_key UNIQUE (run_id);
ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT sessions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.transcript
    ADD CONSTRAINT transcript_id_key UNIQUE (id);
ALTER TABLE ONLY public.transcript
    ADD CONSTRAINT transcript_pkey PRIMARY KEY (session_id, "position");
ALTER TABLE ONLY public.upload_chunks
    ADD CONSTRAINT upload_chunks_pkey PRIMARY KEY (upload_id, number);
ALTER TABLE ONLY public.uploads
    ADD CONSTRAINT uploads_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (name);
CREATE INDEX batch_items_run_id_batch_idx ON public.batch_items USING btree (run_id, batch);
CREATE INDEX batches_run_id_idx ON public.batches USING btree (run_id);
CREATE INDEX checkpoints_by_place ON public.checkpoints USING btree (substr(job_id, 17));
CREATE INDEX chunks_by_run ON public.chunks USING btree (run_id);
CREATE INDEX contents_by_digest ON public.contents USING btree (sha256);
CREATE INDEX events_of_retries ON ONLY public.events USING btree (job_id, seq) WHERE ((attempt > 1) OR (type = 'job_retrying'::text));
CREATE INDEX events_2026_12_job_id_seq_idx ON public.events_2026_12 USING btree (job_id, seq) WHERE ((attempt > 1) OR (type = 'job_retrying'::text));
CREATE INDEX events_of_roots ON ONLY public.events USING btree (run_id, seq) WHERE (job_id = run_id);
CREATE INDEX events_2026_12_run_id_seq_idx ON public.events_2026_12 USING btree (run_id, seq) WHERE (job_id = run_id);
CREATE INDEX events_2027_01_job_id_seq_idx ON public.events_2027_01 USING btree (job_id, seq) WHERE ((attempt > 1) OR (type = 'job_retrying'::text));
CREATE INDEX events_2027_01_run_id_seq_idx ON public.events_2027_01 USING btree (run_id, seq) WHERE (job_id = run_id);
CREATE INDEX events_2027_02_job_id_seq_idx ON public.events_2027_02 USING btree (job_id, seq) WHERE ((attempt > 1) OR (type = 'job_retrying'::text));
CREATE INDEX events_2027_02_run_id_seq_idx ON public.events_2027_02 USING btree (run_id, seq) WHERE (job_id = run_id);
CREATE INDEX idempotency_keys_by_run ON public.idempotency_keys USING btree (run_id);
CREATE INDEX jobs_by_parent ON public.jobs USING btree (parent_id, id) WHERE (parent_id IS NOT NULL);
CREATE INDEX jobs_by_request ON public.jobs USING btree (request_hash, substr(id, 17), updated_at DESC) WHERE (request_hash IS NOT NULL);
CREATE INDEX jobs_by_status ON public.jobs USING btree (status, id) WHERE (status <> 'completed'::text);
CREATE INDEX jobs_in_order ON public.jobs USING btree (run_id, step, "position") WHERE ("position" IS NOT NULL);
CREATE INDEX jobs_incomplete ON public.jobs USING btree (run_id) WHERE (status <> 'completed'::text);
CREATE UNIQUE INDEX one_system_session ON public.sessions USING btree (project_id) WHERE is_system;
CREATE INDEX project_keys_by_project ON public.project_keys USING btree (project_id, created_at);
CREATE INDEX runs_by_age ON public.runs USING btree (created_at);
CREATE INDEX runs_by_dedupe_key ON public.runs USING btree (dedupe_key) WHERE (dedupe_key IS NOT NULL);
CREATE INDEX runs_by_project ON public.runs USING btree (project_id, created_at);
CREATE INDEX runs_by_session ON public.runs USING btree (session_id, created_at) WHERE (session_id IS NOT NULL);
CREATE INDEX runs_finished ON public.runs USING btree (finished_at) WHERE (finished_at IS NOT NULL);
CREATE INDEX runs_unfinished ON public.runs USING btree (created_at) WHERE (finished_at IS NULL);
CREATE INDEX sessions_by_project ON public.sessions USING btree (project_id, created_at);
CREATE INDEX transcript_by_job ON public.transcript USING btree (job_id);
ALTER INDEX public.events_of_retries ATTACH PARTITION public.events_2026_12_job_id_seq_idx;
ALTER INDEX public.events_pkey ATTACH PARTITION public.events_2026_12_pkey;
ALTER INDEX public.events_of_roots ATTACH PARTITION public.events_2026_12_run_id_seq_idx;
ALTER INDEX public.events_of_retries ATTACH PARTITION public.events_2027_01_job_id_seq_idx;
ALTER INDEX public.events_pkey ATTACH PARTITION public.events_2027_01_pkey;
ALTER INDEX public.events_of_roots ATTACH PARTITION public.events_2027_01_run_id_seq_idx;
ALTER INDEX public.events_of_retries ATTACH PARTITION public.events_2027_02_job_id_seq_idx;
ALTER INDEX public.events_pkey ATTACH PARTITION public.events_2027_02_pkey;
ALTER INDEX public.events_of_roots ATTACH PARTITION public.events_2027_02_run_id_seq_idx;
ALTER TABLE ONLY public.batch_items
    ADD CONSTRAINT batch_items_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.batches
    ADD CONSTRAINT batches_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.checkpoints
    ADD CONSTRAINT checkpoints_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.contents
    ADD CONSTRAINT contents_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.document_versions
    ADD CONSTRAINT document_versions_session_id_fkey FOREIGN KEY (session_id) REFERENCES public.sessions(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.idempotency_keys
    ADD CONSTRAINT idempotency_keys_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.job_outputs
    ADD CONSTRAINT job_outputs_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.processes
    ADD CONSTRAINT processes_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.project_keys
    ADD CONSTRAINT project_keys_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_steps
    ADD CONSTRAINT run_steps_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id);
ALTER TABLE ONLY public.session_stages
    ADD CONSTRAINT session_stages_run_id_fkey FOREIGN KEY (run_id) REFERENCES public.runs(id) ON DELETE SET NULL;
ALTER TABLE ONLY public.session_stages
    ADD CONSTRAINT session_stages_session_id_fkey FOREIGN KEY (session_id) REFERENCES public.sessions(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT sessions_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.transcript
    ADD CONSTRAINT transcript_job_id_fkey FOREIGN KEY (job_id) REFERENCES public.runs(id) ON DELETE SET NULL;
ALTER TABLE ONLY public.transcript
    ADD CONSTRAINT transcript_session_id_fkey FOREIGN KEY (session_id) REFERENCES public.sessions(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.upload_chunks
    ADD CONSTRAINT upload_chunks_upload_id_fkey FOREIGN KEY (upload_id) REFERENCES public.uploads(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.uploads
    ADD CONSTRAINT uploads_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;
\unrestrict fanfold
