-- Run once, as the user postgres, with psql. The first collector makes the tables.
-- Neither role can log in until it has a password: \password ridewatch_collector
CREATE ROLE ridewatch_collector LOGIN;
CREATE ROLE ridewatch_reader LOGIN;
CREATE DATABASE ridewatch TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C';
REVOKE ALL ON DATABASE ridewatch FROM PUBLIC;
GRANT CONNECT ON DATABASE ridewatch TO ridewatch_collector, ridewatch_reader;

\connect ridewatch
GRANT CREATE ON SCHEMA public TO ridewatch_collector;
ALTER DEFAULT PRIVILEGES FOR ROLE ridewatch_collector GRANT SELECT ON TABLES TO ridewatch_reader;
