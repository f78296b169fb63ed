//! A loopback proxy between a replica and PostgreSQL, which a test can break.

use std::sync::Arc;

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinHandle,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Open,
    /// Every connection is closed.
    Dropping,
    /// Nothing is passed on and nothing is closed. A connection that met this never works again,
    /// as when a firewall has forgotten it.
    Blackhole,
}

pub struct Relay {
    /// The database's URL, by way of the relay.
    pub url: String,
    link: Arc<watch::Sender<Link>>,
    accepting: JoinHandle<()>,
}

impl Relay {
    pub async fn to(database_url: &str) -> Self {
        let mut url: reqwest::Url = database_url.parse().unwrap();
        let target = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let link = Arc::new(watch::Sender::new(Link::Open));
        let watched = link.clone();
        let accepting = tokio::spawn(async move {
            loop {
                let (client, _) = listener.accept().await.unwrap();
                tokio::spawn(carry(client, target.clone(), watched.subscribe()));
            }
        });
        Self { url: url.into(), link, accepting }
    }

    pub fn set(&self, link: Link) {
        self.link.send_replace(link);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.accepting.abort();
    }
}

async fn carry(mut client: TcpStream, target: String, mut link: watch::Receiver<Link>) {
    let Ok(mut server) = TcpStream::connect(target).await else { return };
    _ = (client.set_nodelay(true), server.set_nodelay(true));
    tokio::select! {
        biased;
        _ = link.wait_for(|&link| link != Link::Open) => {}
        _ = copy_bidirectional(&mut client, &mut server) => return,
    }
    _ = link.wait_for(|&link| link == Link::Dropping).await;
}
