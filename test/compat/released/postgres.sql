CREATE TABLE data_key (
  id integer NOT NULL,
  wrapped bytea NOT NULL,
  probes integer DEFAULT 0 NOT NULL,
  CONSTRAINT data_key_pkey PRIMARY KEY (id)
);
INSERT INTO data_key VALUES ('1', E'\\x6ae9e27f6cb3831dfd2f98deceaad8b191b97a437fb552c7f88d855b32436a58827d36b6c8d47ad5993d3de00957fb1edd22e66f6ab637a02f66fffe', '0');

CREATE TABLE device_groups (
  gid integer NOT NULL,
  name text COLLATE "C" NOT NULL,
  sealed_secret bytea NOT NULL,
  policy text NOT NULL,
  version integer DEFAULT 0 NOT NULL,
  slots integer DEFAULT 0 NOT NULL,
  size integer DEFAULT 0 NOT NULL,
  CONSTRAINT device_groups_name_key UNIQUE (name),
  CONSTRAINT device_groups_pkey PRIMARY KEY (gid)
);
INSERT INTO device_groups VALUES ('37979796', 'rb-aka', E'\\x929d5c3f7c552e76164208e973b3b4ea8d332aca614994d89c84691720f11882fb332ea4a32d9bd26770cb15f7ea4b12b7acc9b4f60620838f2cf94f', '{"protocols":["rb-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('145047418', 'stocked', E'\\x144d1ed4622bfc2adb795d6c77847f51a6bdef3ce8f0229a01ce817a0d0b8294efa4a75f75b76c439a3c412b80dd8156ace5f453cc9eebd42e4a0109', '{"protocols":["eps-aka"],"servingNetworks":["00101"],"grantSeconds":86400,"settings":{},"prefetch":4,"profile":{"ambr":{"uplink":64000,"downlink":256000},"apns":[{"name":"meters","qci":7},{"name":"ota","qci":7}]}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('167248695', 'crt-aka', E'\\x97fb2288d2f5bffc8623c9cfa311d07aa011eec49bd585669ce72a200f3cc11ced04d314e19159d027cf3b550296a81145c00b928f2bbcdbbd9a30b6', '{"protocols":["crt-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('444677640', 'tree-aka', E'\\x9a007df29d4bf2fb84e4f610fbdfd844fe475bc08cd7b5f776b43d6c0093d6ce9c64d99a88f6009fbbad8024adaba419e3659792f6ed3e9791f68f81', '{"protocols":["tree-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('733938606', 'lease-aka', E'\\x5db18b81e752d4b53fcb3901a839f9e93cbff001d72547df59b23ea35e549a5d9aadaad1febb9a5ddf3c295efd3cae26de7e9ffd0e97952023f9ac44', '{"protocols":["lease-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('1284137427', 'eps-aka', E'\\x19509fde3a668d4379cc16b7ac2b7e2d0c9839830428ce5ed0beeeeaa5e9d287f3b00a197c02bbaf9ef5586ee1224770117ddc9b6dfcb08e347211b7', '{"protocols":["eps-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('1681227014', 'se-aka', E'\\xd86714d7e6fe17223ce106b00a3d02066c478c7abc2abf276e74b3b6955b3caed01d9748335ec97916aec5ba7ccefdd39536d06bbd50b45dd72b472f', '{"protocols":["se-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');
INSERT INTO device_groups VALUES ('1813995261', 'gsl-aka', E'\\x095c003b9efd305deb0a36dfb1a8e5076f2c4bf2197379bf32087623d7a2ab2dff5e846050ac6e2c00bbdc841ffa8b73a874f2fae0b82a8501746dc3', '{"protocols":["gsl-aka"],"servingNetworks":[],"grantSeconds":86400,"settings":{}}', '1', '4', '4');

CREATE TABLE former_seats (
  gid integer NOT NULL,
  imsi text COLLATE "C" NOT NULL,
  slot integer NOT NULL,
  CONSTRAINT former_seats_pkey PRIMARY KEY (gid, imsi)
);

CREATE TABLE grants (
  id bigint NOT NULL,
  gid integer NOT NULL,
  origin_host text COLLATE "C" NOT NULL,
  details text NOT NULL,
  CONSTRAINT grants_pkey PRIMARY KEY (id)
);
INSERT INTO grants VALUES ('1', '444677640', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966401496,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"tree-aka","exchange":"tree-aka Authentication-Data","scope":"path=49152 from=0 to=64 valuesFailed=false"}');
INSERT INTO grants VALUES ('2', '1681227014', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966401999,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"se-aka","exchange":"se-aka Authentication-Data","scope":"fail=false tG=1797966401"}');
INSERT INTO grants VALUES ('3', '1813995261', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966402835,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"gsl-aka","exchange":"gsl-aka Group-Authentication","scope":"ts=1797966402667"}');
INSERT INTO grants VALUES ('4', '37979796', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966403449,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"rb-aka","exchange":"rb-aka Delegation","scope":"imsi=001010000050004"}');
INSERT INTO grants VALUES ('5', '37979796', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966403449,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"rb-aka","exchange":"rb-aka Delegation","scope":"imsi=001010000050003"}');
INSERT INTO grants VALUES ('6', '37979796', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966403449,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"rb-aka","exchange":"rb-aka Delegation","scope":"imsi=001010000050002"}');
INSERT INTO grants VALUES ('7', '37979796', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966403449,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"rb-aka","exchange":"rb-aka Delegation","scope":"imsi=001010000050001"}');
INSERT INTO grants VALUES ('8', '167248695', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966404248,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"crt-aka","exchange":"crt-aka Group-Data","scope":"leads=true members=4"}');
INSERT INTO grants VALUES ('9', '167248695', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966404261,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"crt-aka","exchange":"crt-aka Join","scope":""}');
INSERT INTO grants VALUES ('10', '733938606', 'mme.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966404833,"peer":"mme.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"lease-aka","exchange":"lease-aka Lease","scope":"epoch=20809 page=0"}');
INSERT INTO grants VALUES ('11', '145047418', 'edge.epc.mnc001.mcc001.3gppnetwork.org', '{"at":1797966405831,"peer":"edge.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","protocol":"eps-aka","exchange":"muster Discover","scope":"imsis=1 filling=0"}');

CREATE TABLE group_changes (
  gid integer NOT NULL,
  version integer NOT NULL,
  kind text NOT NULL,
  seats text NOT NULL,
  CONSTRAINT group_changes_pkey PRIMARY KEY (gid, version)
);
INSERT INTO group_changes VALUES ('1284137427', '1', 'join', '[[0,"001010000010001"],[1,"001010000010002"],[2,"001010000010003"],[3,"001010000010004"]]');
INSERT INTO group_changes VALUES ('444677640', '1', 'join', '[[0,"001010000020001"],[1,"001010000020002"],[2,"001010000020003"],[3,"001010000020004"]]');
INSERT INTO group_changes VALUES ('1681227014', '1', 'join', '[[0,"001010000030001"],[1,"001010000030002"],[2,"001010000030003"],[3,"001010000030004"]]');
INSERT INTO group_changes VALUES ('1813995261', '1', 'join', '[[0,"001010000040001"],[1,"001010000040002"],[2,"001010000040003"],[3,"001010000040004"]]');
INSERT INTO group_changes VALUES ('37979796', '1', 'join', '[[0,"001010000050001"],[1,"001010000050002"],[2,"001010000050003"],[3,"001010000050004"]]');
INSERT INTO group_changes VALUES ('167248695', '1', 'join', '[[0,"001010000060001"],[1,"001010000060002"],[2,"001010000060003"],[3,"001010000060004"]]');
INSERT INTO group_changes VALUES ('733938606', '1', 'join', '[[0,"001010000070001"],[1,"001010000070002"],[2,"001010000070003"],[3,"001010000070004"]]');
INSERT INTO group_changes VALUES ('145047418', '1', 'join', '[[0,"001010000080001"],[1,"001010000080002"],[2,"001010000080003"],[3,"001010000080004"]]');

CREATE TABLE group_records (
  gid integer NOT NULL,
  name text COLLATE "C" NOT NULL,
  sealed_value bytea NOT NULL,
  CONSTRAINT group_records_pkey PRIMARY KEY (gid, name)
);
INSERT INTO group_records VALUES ('1813995261', 'gsl-aka/roll/0', E'\\x98f676bc7c4e0dba34a83f2ae0380a28ca12337f0101c5b9eda10a65a7d71f5fa50f4a0ee89b5c5736c09fd36c1210800e69a92ab51b330cbf42da1eba1b0a99c0ff3d0b9108a34ba8c19c8cda71107d69eb5a95d905de94739a9e25e98cea9a2b977d317ffc597bbbeb5eaf1ba3162755f314f22413758fe52854cea6ba619d4ee01c3e06375ca6d762154acefeae94eaa0384f4d27d260c24234a50833807ad17bed33c2528f7667d19b9aa177ae64d1e381ce50a42ce013ca6627705b6515f7505b4dea21f4db0697cc99c5b24c8414ad6db8372200a3793c915968afa66795a614f79564490a30750063f16a3cbf467328311282f6ccd35531a952b726becf07354fe2e480440eecea7ec8636aff99b0e673d912c42af47d2d3693cfa951b06919fc3b48c5a9739ec9503fd5cf910530b590cd300b8656a849954d62dd8f0011360cbfce3a599c5d0bca47717338997daa08bda62ef852f0893a63f9f41240d96461fca413cace9d0a9823c098fea1e80f41bb5be5eaf647d0066e7d669eb6bae24c504da132ffa1a28e0e3746d0057161c94394a4eaabffa7501d1c27f942755a3768c9f61fa9f0b755909cbb7496a0801cbfef65a120d45318b3b80fa557e197584d47fd2ae80984949f7b1f9f9aa58bb9d063cfc233');
INSERT INTO group_records VALUES ('0', 'gsl-aka/tid/7467b13c5ac717d206be2401df74fb00', E'\\xfe22dd8f03144d4cb57203f18626dbda9528663a592ba7808c4bf9b6dc94bed2b1be52bf3e7a53f662ba101cc7f54ce51b1ee8201a029275');
INSERT INTO group_records VALUES ('167248695', 'crt-aka/journal', E'\\x4dc4c4a2db7cf0264fd9527abfca6f12d1590692af81255f3f69a37ccaba1e97dde1efd70b891a9db51b9c35e08752f61bf35d1181569055d6cda906e67c6faf0e13789d77222a938700988b4fb2b7a90c3536266f7f67c6c4431dccb8f87911165689cdf3da69c9ffc528dbe07e7832fc5d0ae06a56a21c4302d409c27b992cdec894ee755308adc2b94d');
INSERT INTO group_records VALUES ('167248695', 'crt-aka/primes/0', E'\\x67e8bfcdec7f971bd01f3e3de6146f852babcaff434bbb23358243b1833450f2241bc24f054ff2527c16fdea15fea7ac139a1477fde514560eb0354dee5a581688f567bea9fcfde242fb4e6f314e7ed4da18eb85de3871bb33523b98c51142a1313c8c97d1b6c2d04676f1f5a002fd27e06cdea124b1a8bd7ec31cdcf983804035c3f06ee494905c7ff51235ffa62e24bb47112904c8b53eee578499bbc9e20c8e63a225a3b814');
INSERT INTO group_records VALUES ('444677640', 'tree-aka/ledger', E'\\xdb98b2603cff32f3d58009e278af3a3b5b0e4585f8e62c29a592040a1826559ee2621d5f66f962f6176f');
INSERT INTO group_records VALUES ('0', 'gsl-aka/tid/f397a46c1419356dfb44df97ae867ed8', E'\\xab3780f9ee93cc905a966afe266dbe96732974b0995a8ae342236e1c31a23446062a3a8211b2d866b01f4abeeb9ac53d23720a49f8753da9');
INSERT INTO group_records VALUES ('167248695', 'crt-aka/sqn', E'\\x90aa2b5b890015130208d66b2cdd92a63b1c90299b9c3a11c3ea12ea7a');

CREATE TABLE import_pages (
  import text COLLATE "C" NOT NULL,
  number integer NOT NULL,
  content bytea NOT NULL,
  CONSTRAINT import_pages_pkey PRIMARY KEY (import, number)
);

CREATE TABLE imports (
  id text COLLATE "C" NOT NULL,
  at bigint NOT NULL,
  excepted text,
  added integer DEFAULT 0 NOT NULL,
  updated integer DEFAULT 0 NOT NULL,
  CONSTRAINT imports_pkey PRIMARY KEY (id)
);

CREATE TABLE locations (
  imsi text COLLATE "C" NOT NULL,
  location text NOT NULL,
  CONSTRAINT locations_pkey PRIMARY KEY (imsi)
);
INSERT INTO locations VALUES ('001010000080001', '{"host":"behind.test","realm":"test","via":"edge.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","at":1797966405844}');
INSERT INTO locations VALUES ('001010000080002', '{"host":"behind.test","realm":"test","via":"edge.epc.mnc001.mcc001.3gppnetwork.org","plmn":"00101","at":1797966406153}');
INSERT INTO locations VALUES ('001010000090001', '{"host":"direct.test","realm":"test","via":"direct.test","plmn":"00101","at":1797966404904}');
INSERT INTO locations VALUES ('001010000090002', '{"host":"direct.test","realm":"test","via":"direct.test","plmn":"00101","at":1797966405211,"purged":true}');

CREATE TABLE muster_schema (
  version integer
);
INSERT INTO muster_schema VALUES ('1');

CREATE TABLE notices (
  id bigint NOT NULL,
  notice text NOT NULL,
  CONSTRAINT notices_pkey PRIMARY KEY (id)
);
INSERT INTO notices VALUES ('1', '{"gid":1284137427}');
INSERT INTO notices VALUES ('2', '{"gid":444677640}');
INSERT INTO notices VALUES ('3', '{"gid":1681227014}');
INSERT INTO notices VALUES ('4', '{"gid":1813995261}');
INSERT INTO notices VALUES ('5', '{"gid":37979796}');
INSERT INTO notices VALUES ('6', '{"gid":167248695}');
INSERT INTO notices VALUES ('7', '{"gid":733938606}');
INSERT INTO notices VALUES ('8', '{"gid":145047418}');
INSERT INTO notices VALUES ('9', '{"gid":145047418}');
INSERT INTO notices VALUES ('10', '{"withdrawn":["001010000090003"]}');
INSERT INTO notices VALUES ('11', '{"withdrawn":["001010000090004"],"cancelled":[{"imsi":"001010000090004","from":{"host":"direct.test","realm":"test","via":"direct.test","plmn":"00101","at":1797966405517},"cause":"withdrawn"}]}');

CREATE TABLE retired_sqns (
  imsi text COLLATE "C" NOT NULL,
  sqn bigint NOT NULL,
  CONSTRAINT retired_sqns_pkey PRIMARY KEY (imsi)
);
INSERT INTO retired_sqns VALUES ('001010000090004', '63');

CREATE TABLE serving_nodes (
  origin_host text COLLATE "C" NOT NULL,
  ind integer NOT NULL,
  CONSTRAINT serving_nodes_pkey PRIMARY KEY (origin_host)
);
INSERT INTO serving_nodes VALUES ('direct.test', '1');
INSERT INTO serving_nodes VALUES ('edge.epc.mnc001.mcc001.3gppnetwork.org', '2');
INSERT INTO serving_nodes VALUES ('mme.epc.mnc001.mcc001.3gppnetwork.org', '0');

CREATE TABLE sqn_reserve (
  id integer NOT NULL,
  holder text,
  shift bigint NOT NULL,
  CONSTRAINT sqn_reserve_pkey PRIMARY KEY (id)
);
INSERT INTO sqn_reserve VALUES ('1', NULL, '0');

CREATE TABLE subscribers (
  imsi text COLLATE "C" NOT NULL,
  sealed_key bytea NOT NULL,
  amf integer NOT NULL,
  sqn bigint NOT NULL,
  enabled integer DEFAULT 1 NOT NULL,
  gid integer,
  slot integer,
  profile text,
  CONSTRAINT subscribers_pkey PRIMARY KEY (imsi)
);
CREATE UNIQUE INDEX subscribers_by_slot ON public.subscribers USING btree (gid, slot) WHERE (gid IS NOT NULL);
INSERT INTO subscribers VALUES ('001010000010001', E'\\x9d4cb8e1095922f96339ce3f5543be86b0cd906f4ca732ac4ccd2da0b2c617918276252f008382747b175f0f42d18999c8b8497cd5f27bb5c2ea95a114', '32768', '63', '1', '1284137427', '0', NULL);
INSERT INTO subscribers VALUES ('001010000010002', E'\\x6b9e669e3bc9506a63a3bad64eaad32032af711c29daf4a0ef9ddc1d86b3a91db7e893c106637162902b0b03a4e5902488e33f926a5a5761bfad494c9d', '32768', '63', '1', '1284137427', '1', NULL);
INSERT INTO subscribers VALUES ('001010000010003', E'\\xa93228cf1ad864492634d408672acdfe6be4219a350870edf5912989e34e94fbfad872f2b15eeba1d7901fb4bd8b0342ab53ff7a5c4b2e6ef070f086e3', '32768', '63', '1', '1284137427', '2', NULL);
INSERT INTO subscribers VALUES ('001010000010004', E'\\xaa1b7b922c485fb2944ac55299d3d79f106c8ef4095aa8132e7ffe6f08eac7213f328ee2f6c4990c20699731fa367a97fdcaa9e6ac1d7ed759a1e3a695', '32768', '63', '1', '1284137427', '3', NULL);
INSERT INTO subscribers VALUES ('001010000020001', E'\\xcb6b82878d43c49a4a9fc1f27648a34367c237aaa072d7e1091cc12ad27929d30d755c7cad2a55053c0b91ff7d4b153c245daa95c2bc14a8c31193ca59', '32768', '0', '1', '444677640', '0', NULL);
INSERT INTO subscribers VALUES ('001010000020002', E'\\x7cdd7ee75b6facc434936e6c2792dfe2b131cd3f9d0dfbf0f251a82370bfa82b0968c647fb35ebbf886353c781c365c945e90ec60bd49fbc7220a121e9', '32768', '0', '1', '444677640', '1', NULL);
INSERT INTO subscribers VALUES ('001010000020003', E'\\xd4248bd4fb7efb0a068139fd9a3a188c9767b6914a450a9750a9013ed592a72ebfccc7f4e1ca95718e2929755b28c7bb53ed1bd96a892a9df871e177d0', '32768', '0', '1', '444677640', '2', NULL);
INSERT INTO subscribers VALUES ('001010000020004', E'\\x4f62bcd9bd8dfa95540b979bfd10aa1eb8ab8f808cb7ebde05c3f727ca6d1e8855fb1b1289d5ef106514644236c8cd17d4f15d47cedd9d290dd9ddf437', '32768', '63', '1', '444677640', '3', NULL);
INSERT INTO subscribers VALUES ('001010000030001', E'\\x1d452058b4c7a7e60264f63b4566fec3650559be93e3e3c00f72cb87c4df2793236c5b2af1cda51b9df32574a9c2b8c2951d121a1f73c82e7443803248', '32768', '0', '1', '1681227014', '0', NULL);
INSERT INTO subscribers VALUES ('001010000030002', E'\\xd96784775eca06eb3fd2181216ded632205a90fba590cbe0b13ce9c3e821c90ee568c8050499a085795cd05b52567ef9a9af1d291d155670b5dfe6f71d', '32768', '0', '1', '1681227014', '1', NULL);
INSERT INTO subscribers VALUES ('001010000030003', E'\\xefc75110650e5eee80b808712274661f59aca9cd6f552f71715b9c2107e5a5215637cedfb1811b3752265390130c260cc982d2559fa05d9636896b1ce4', '32768', '0', '1', '1681227014', '2', NULL);
INSERT INTO subscribers VALUES ('001010000030004', E'\\x42ca7b3acb8abf9f4e846b5aba0072d49bd3f13ca3cd9a2a8e1d870a7c380c7dae4721a9d48465396369bba8e25b0e3df51a1094afc2a14c9131b3c23c', '32768', '0', '1', '1681227014', '3', NULL);
INSERT INTO subscribers VALUES ('001010000040001', E'\\xc7db3c86a431de5db01fcadcc26cfbaedf048f624bbaed16d323045964c3c5701aed40894b872bcbb67bd328202ae73bfb74c5a5177bfd70905bb8d23f', '32768', '0', '1', '1813995261', '0', NULL);
INSERT INTO subscribers VALUES ('001010000040002', E'\\x0bcbc02289aee72be46ea527d1f791efe05bd48dbb724557ddaf09ebe7daff390dc77711bbc8c41fec08bf19fdf80caeb792b8a4a4dd5940c3ee311550', '32768', '0', '1', '1813995261', '1', NULL);
INSERT INTO subscribers VALUES ('001010000040003', E'\\xff31135895a3ac6896d7b70f4beab5a16759e4731ca436ccfa4628785772de546063d0f51051a7257c498d6f9ec2abe27bdff1a53705076f3efcaadef3', '32768', '0', '1', '1813995261', '2', NULL);
INSERT INTO subscribers VALUES ('001010000040004', E'\\x66e930903f4863cb1309f38b13d6e54a1f18091a207690210ae39b101c00b75474b6a3d2f9a4894de3d7d633054ae3ebfec2c562ecb6883b92084bb9e7', '32768', '0', '1', '1813995261', '3', NULL);
INSERT INTO subscribers VALUES ('001010000050001', E'\\x26e8239dc46720c8d275dfec481b8e1788980e74044d51e530417204b24677c8ba9d0b9de39e7f5c9cff47d158c9005cfc6b35fa6dc6d9724836b29aae', '32768', '0', '1', '37979796', '0', NULL);
INSERT INTO subscribers VALUES ('001010000050002', E'\\x0774491e4e1713f06add5891af52c096600ea760ae9cf655dd5b6835475b23a2bed0576b3f556a8a715d90463d360b615cf33916c9da9a26a7f06ff91e', '32768', '0', '1', '37979796', '1', NULL);
INSERT INTO subscribers VALUES ('001010000050003', E'\\x50761eda44d41930c0f9a58d31a64acd743c97d662a776f58562b5defc669271099455d6664bc2113d6e1113faf2a73bbefcebcbad1c46ea44d91f7d6f', '32768', '0', '1', '37979796', '2', NULL);
INSERT INTO subscribers VALUES ('001010000050004', E'\\x7721d2d33e222062f95c1ff98a67f8d1b4f2665e5cd312438ddf3bfd959bcd8fa245706dbc47d45d1b884176e5747131739d5bda82e352f220c43c7d5d', '32768', '0', '1', '37979796', '3', NULL);
INSERT INTO subscribers VALUES ('001010000060001', E'\\x2be8572f73e15eab89246585ffcb5b155715826a14c37d72a559ffe084fd14734330c292647e5a7a584a41ff17f154485e8683d69b4ec50dbef05a5c7c', '32768', '0', '1', '167248695', '0', NULL);
INSERT INTO subscribers VALUES ('001010000060002', E'\\x7860d30983c9aba148488c37c476395a609d2f44d990a49dc964643926138f38d20af525ed342851e0d37d042d0ae24e1cbfd39d5e9ab08ec52076275b', '32768', '0', '1', '167248695', '1', NULL);
INSERT INTO subscribers VALUES ('001010000060003', E'\\xec2f4e9704d95ce1f06e3430ba7c00efcbd171e9114f8bcccca14bca4d89624ee5aac54563e470e1a82b1b849479dbf7e1c24cca76b2a937e0c9784f56', '32768', '0', '1', '167248695', '2', NULL);
INSERT INTO subscribers VALUES ('001010000060004', E'\\xb8f09b268f3a98e1cd141f86859b1af87f266140611e4946297438723f15a0c935a9fe813558dfbc8c3f3e550f1af0af506afd39f66295be5144a46ba3', '32768', '0', '1', '167248695', '3', NULL);
INSERT INTO subscribers VALUES ('001010000070001', E'\\x51308b7e01f4f9e9668778f0512bc8907fd940a4668a2885420824c5480ac39cd45432c4e62fdf0254f9ab5543377681a21a9f7f0081654f1fed90e3e5', '32768', '0', '1', '733938606', '0', NULL);
INSERT INTO subscribers VALUES ('001010000070002', E'\\x84784572468cfdc2fdee7225903f66f967a6d5dc15e01d37d39436399fe4d97442a28592aa19a916a69f8439308ed0b09ee3c8ab89df8380658e686160', '32768', '0', '1', '733938606', '1', NULL);
INSERT INTO subscribers VALUES ('001010000070003', E'\\xce9d94084189f09bc10258e494f983f6920019f82268bd69a70c04ca6e2df9cf6684694378f7f7beedcaa8e1f79b8c2d42d62340da235774b475cf5cf0', '32768', '0', '1', '733938606', '2', NULL);
INSERT INTO subscribers VALUES ('001010000070004', E'\\x64212458aa56dfd2576113d5cc26ffbbacc0137a07e53f1e89d59b3185da5033627f795b5a9693d47612e32052cb93abd1013ada6f30aa0d09fec537ba', '32768', '0', '1', '733938606', '3', NULL);
INSERT INTO subscribers VALUES ('001010000080001', E'\\xb3c2f03853cca205b88c7ffa028eab784ded0bac08064cd3bb1b6a653513788d03fafd3bbc2a124839549d7dfb82f14fcb40de0abf8478a9c03b20b12d', '32768', '159', '1', '145047418', '0', NULL);
INSERT INTO subscribers VALUES ('001010000080002', E'\\x8c376e6108790dfff1dc404cf263eacf9022b1349eec09d9edbb0b96eabd46c2ba0055a51bd616fc1756289a6da162f57ca56e94b665c61cce15112a11', '32768', '159', '1', '145047418', '1', NULL);
INSERT INTO subscribers VALUES ('001010000080003', E'\\xa6866ab961535dcdd9f3f6a4185a1fb029b7abf11f8018792fcfcb35e76d43a6426dbc3d1974bf150d469cb931cc58382da324e25b307bbe4c25a49d8d', '32768', '159', '1', '145047418', '2', NULL);
INSERT INTO subscribers VALUES ('001010000080004', E'\\x3d139fe54c2c9e0cd2794fd27a76306f3fa29b0a05daa0bdd9abbe3c14524b30a4e096f06c650d0117815df9d5bcd0bd813da9ec2660fc9aa338913384', '32768', '159', '1', '145047418', '3', NULL);
INSERT INTO subscribers VALUES ('001010000090001', E'\\xbf058ecb70b5ed59947d6afa9597578015dafcd08ff5d3df465eb5c9028c2f3d920584f697a3034bf9becdae1761614646e371e591fecaddf12235561f', '32768', '63', '1', NULL, NULL, '{"apns":[{"name":"cameras"}],"msisdn":"15550101"}');
INSERT INTO subscribers VALUES ('001010000090002', E'\\x93e73d7abcf0159bd7a0684e0e4854a2a231cb8e7e8c37b1869a0b8c882600a576be0c6fb9a83b24202ee46e4696b77b40d641087e3226ad42e7c6708f', '32768', '63', '1', NULL, NULL, NULL);
INSERT INTO subscribers VALUES ('001010000090003', E'\\x293b5c431027aa2c8ff7c15ff2971c6a0949149572b55e15227c4aee934aeca3c768d44a98406698a32cfd875a95f13b25c2798da17d19862b828985de', '32768', '0', '0', NULL, NULL, NULL);

CREATE TABLE used_gids (
  gid integer NOT NULL,
  CONSTRAINT used_gids_pkey PRIMARY KEY (gid)
);
INSERT INTO used_gids VALUES ('37979796');
INSERT INTO used_gids VALUES ('145047418');
INSERT INTO used_gids VALUES ('167248695');
INSERT INTO used_gids VALUES ('444677640');
INSERT INTO used_gids VALUES ('733938606');
INSERT INTO used_gids VALUES ('1284137427');
INSERT INTO used_gids VALUES ('1681227014');
INSERT INTO used_gids VALUES ('1813995261');
