//! The configuration files of the lab's ClickHouse.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;

use super::{ClickHouse, Shape};
use crate::lab::ports::free_port;

pub struct Ports {
    pub http: SocketAddr,
    pub https: SocketAddr,
    native: SocketAddr,
    /// Where replicas fetch from each other.
    interserver: SocketAddr,
}

impl Ports {
    pub fn free() -> Result<Self> {
        Ok(Self { http: free_port()?, https: free_port()?, native: free_port()?, interserver: free_port()? })
    }
}

pub fn server(folder: &Path, server: usize, all: &[Ports], shape: &Shape, zookeeper: Option<SocketAddr>) -> String {
    let (folder, own) = (folder.display(), &all[server]);
    let tls = shape.tls.as_ref().filter(|_| server == 0).map(|[certificate, key]| {
        format!(
            "<https_port>{}</https_port>
             <openSSL><server>
               <certificateFile>{}</certificateFile><privateKeyFile>{}</privateKeyFile>
               <verificationMode>none</verificationMode>
             </server></openSSL>",
            own.https.port(),
            certificate.display(),
            key.display()
        )
    });
    format!(
        "<yandex>
           <logger><level>warning</level><console>1</console></logger>
           <listen_host>127.0.0.1</listen_host>
           <http_port>{}</http_port>
           <tcp_port>{}</tcp_port>
           <path>{folder}/data/</path>
           <tmp_path>{folder}/data/tmp/</tmp_path>
           <users_config>users.xml</users_config>
           <mark_cache_size>268435456</mark_cache_size>
           <timezone>UTC</timezone>
           {}{}
         </yandex>",
        own.http.port(),
        own.native.port(),
        tls.unwrap_or_default(),
        zookeeper.map(|zookeeper| cluster(server, all, &shape.shards, zookeeper)).unwrap_or_default(),
    )
}

fn cluster(server: usize, all: &[Ports], shards: &[usize], zookeeper: SocketAddr) -> String {
    let replica =
        |ports: &Ports| format!("<replica><host>127.0.0.1</host><port>{}</port></replica>", ports.native.port());
    let (mut layout, mut first, mut own_shard) = (String::new(), 0, 0);
    for (shard, &replicas) in shards.iter().enumerate() {
        let members: String = all[first..first + replicas].iter().map(replica).collect();
        layout += &format!("<shard><internal_replication>true</internal_replication>{members}</shard>");
        own_shard = if server >= first { shard } else { own_shard };
        first += replicas;
    }
    format!(
        "<remote_servers><{name}>{layout}</{name}></remote_servers>
         <zookeeper><node><host>127.0.0.1</host><port>{}</port></node></zookeeper>
         <distributed_ddl><path>/clickhouse/task_queue/ddl</path></distributed_ddl>
         <macros><shard>{own_shard}</shard><replica>{server}</replica></macros>
         <interserver_http_host>127.0.0.1</interserver_http_host>
         <interserver_http_port>{}</interserver_http_port>",
        zookeeper.port(),
        all[server].interserver.port(),
        name = ClickHouse::CLUSTER,
    )
}

pub fn users() -> String {
    let user = |name: &str, password: &str, profile: &str| {
        format!(
            "<{name}><password>{password}</password><networks><ip>127.0.0.1</ip></networks>
             <profile>{profile}</profile><quota>default</quota></{name}>"
        )
    };
    format!(
        "<yandex>
           <profiles>
             <default><connect_timeout_with_failover_ms>2000</connect_timeout_with_failover_ms></default>
             <reading><readonly>2</readonly></reading>
           </profiles>
           <users>{}{}{}</users>
           <quotas><default/></quotas>
         </yandex>",
        user("default", "", "default"),
        user("writer", ClickHouse::PASSWORD, "default"),
        user("reader", ClickHouse::PASSWORD, "reading"),
    )
}
