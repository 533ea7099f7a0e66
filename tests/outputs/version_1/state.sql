PRAGMA journal_mode = WAL;
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY AUTOINCREMENT, monitor TEXT, subject TEXT, severity TEXT, message TEXT,
    distance_m REAL, evidence TEXT, time_s REAL, raised_unix_s REAL, times_raised INTEGER, active INTEGER,
    confirmed INTEGER, acknowledged INTEGER, latching INTEGER, shelved_until_unix_s REAL, clip TEXT);
CREATE INDEX alarms_by_subject ON alarms (monitor, subject, distance_m);
CREATE TABLE history (id INTEGER PRIMARY KEY, alarm INTEGER, unix_s REAL, what TEXT, who TEXT, note TEXT);
CREATE INDEX history_by_alarm ON history (alarm);
CREATE TABLE learned (
    monitor TEXT, vehicle TEXT, identity TEXT, unix_s REAL, packed BLOB, UNIQUE (monitor, vehicle, identity));
CREATE TABLE place (
    start_m REAL, direction TEXT, travel_m REAL, doubt_m REAL, speed_m_s REAL, unix_s REAL, monotonic_s REAL);
PRAGMA user_version = 1;

INSERT INTO alarms VALUES
    (4, 'track', 'level', 'immediate', 'A dip.', 430.25, '{"size_mm": -29.5}', 12.5, 1e9, 1, 0, 1, 1, 1, NULL,
     'clip.mcap');
INSERT INTO history VALUES (1, 4, 1e9, 'raised', 'track', 'A dip.'), (2, 4, 1000000060, 'acknowledged', 'me', 'seen');
INSERT INTO learned VALUES (
    'learner',
    '01eb68596d2dd1914057153f84084115836d1aa97e5ebbc0af01d23d77b3612a',
    '72d6ea1fbc17120c27e98479995714c2e0f0be00d8a904e1c558f8f39478f937',
    1e9,
    x'83ae666f726d61745f76657273696f6e01a56372633332ce987419e2a4626f6479c42c82a47365656ecd02bca57461626c65c71a0193a33c6638920102c410000000000000f83f00000000000000c0');
INSERT INTO place VALUES (0, 'increasing', 1250.5, 4, 0, 1e9, 300);
