//! A PostgreSQL server of the test's own, from Debian's packages.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;
use std::process::Command;

use crate::support::{Scratch, free_port, output};

pub struct Postgres {
    pub port: u16,
    folder: Scratch,
}

impl Postgres {
    pub fn start() -> Self {
        let server = Self { port: free_port(), folder: Scratch::new() };
        std::fs::set_permissions(server.folder.path(""), PermissionsExt::from_mode(0o777)).unwrap();
        output(server.tool("initdb", &["-U", "postgres", "-A", "trust", "--no-sync"]), "").ok();
        let options = format!(
            "-p {} -h 127.0.0.1 -k '' -c wal_level=logical -c fsync=off -c max_wal_senders=30 \
             -c max_replication_slots=30",
            server.port
        );
        output(server.tool("pg_ctl", &["-l", "log", "-o", &options, "start"]), "").ok();
        server
    }

    /// What leads `psql` to this server.
    pub fn environment(&self) -> [(&'static str, String); 3] {
        [("PGHOST", "127.0.0.1"), ("PGPORT", &self.port.to_string()), ("PGUSER", "postgres")]
            .map(|(name, value)| (name, value.to_owned()))
    }

    /// Runs each statement as a transaction. Returns the rows, with `|` between their values.
    #[track_caller]
    pub fn run(&self, statements: &str) -> String {
        let mut psql = Command::new("psql");
        psql.args(["-XqAt", "-v", "ON_ERROR_STOP=1"]).envs(self.environment());
        output(psql, statements).ok()
    }

    fn tool(&self, name: &str, arguments: &[&str]) -> Command {
        let versions = std::fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL is installed");
        let newest: PathBuf = versions.map(|entry| entry.unwrap().path()).max().unwrap();
        let program = newest.join("bin").join(name);
        // The server refuses to run as root.
        let is_root = std::fs::metadata(self.folder.path("")).unwrap().uid() == 0;
        let mut tool = Command::new(if is_root { "runuser".into() } else { program.clone() });
        if is_root {
            tool.args(["-u", "postgres", "--"]).arg(program);
        }
        tool.args(["-D", "data"]).args(arguments).current_dir(self.folder.path(""));
        tool
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        output(self.tool("pg_ctl", &["-m", "immediate", "stop"]), "");
    }
}
