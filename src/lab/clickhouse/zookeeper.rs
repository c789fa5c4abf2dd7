//! The ZooKeeper that `ON CLUSTER` needs.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::lab::ports::free_port;
use crate::lab::process::{Process, wait_for};

const JAR: &str = "/usr/share/java/zookeeper.jar";

pub struct ZooKeeper {
    pub address: SocketAddr,
    _process: Process,
}

impl ZooKeeper {
    pub fn start(folder: &Path) -> Result<Self> {
        ensure!(
            Path::new(JAR).exists(),
            "there is no {JAR}; on Debian, `apt-get install libzookeeper-java default-jre-headless`"
        );
        let (address, conf, output) = (free_port()?, folder.join("zoo.cfg"), folder.join("zookeeper.output"));
        let settings =
            "clientPortAddress=127.0.0.1\nadmin.enableServer=false\nforceSync=no\npreAllocSize=1024\ntickTime=2000";
        fs::write(
            &conf,
            format!("dataDir={}/zookeeper\nclientPort={}\n{settings}\n", folder.display(), address.port()),
        )?;
        let (mut command, file) = (Command::new("java"), File::create(&output)?);
        command.args(["-Xmx128m", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-cp", JAR]);
        command.arg("org.apache.zookeeper.server.ZooKeeperServerMain").arg(conf);
        let mut process = Process::start(command.stdout(file.try_clone()?).stderr(file))?;
        wait_for("ZooKeeper answers", || {
            ensure!(!process.has_ended(), "ZooKeeper did not start: {}", fs::read_to_string(&output)?);
            Ok(is_serving(address).unwrap_or(false))
        })?;
        Ok(Self { address, _process: process })
    }
}

/// Its port opens a moment before that.
fn is_serving(address: SocketAddr) -> std::io::Result<bool> {
    let (mut stream, mut reply) = (TcpStream::connect(address)?, String::new());
    stream.set_read_timeout(Some(Duration::from_secs(1)))?;
    stream.write_all(b"srvr")?;
    stream.read_to_string(&mut reply)?;
    Ok(reply.contains("Mode:"))
}
