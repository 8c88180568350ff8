//! A socket that carries commands and their replies.

use std::mem::ManuallyDrop;
use std::time::Duration;

use redis::io::tcp::socket2::TcpKeepalive;
use redis::{Client, ConnectionAddr, RedisConnectionInfo, RedisResult, Value};

use super::address::Redis;

pub(super) enum Transport {
    OfCrate(Box<redis::Connection>),
    #[cfg(feature = "redis-tls")]
    WithServerName(Box<(super::tls::Stream, redis::Parser)>),
}

impl Transport {
    /// It sends nothing yet. Each read and write may take `timeout`.
    pub(super) fn connect(
        redis: &Redis,
        address: &ConnectionAddr,
        timeout: Duration,
    ) -> RedisResult<Self> {
        #[cfg(feature = "redis-tls")]
        if let ConnectionAddr::TcpTls { host, port, .. } = address {
            super::tls::install_provider();
            if let Some(name) = &redis.server_name {
                let stream =
                    super::tls::connect((host, *port), name, redis.certificates.as_ref(), timeout)?;
                stream.sock.set_read_timeout(Some(timeout))?;
                stream.sock.set_write_timeout(Some(redis.timeout))?;
                return Ok(Self::WithServerName(Box::new((stream, redis::Parser::new()))));
            }
        }
        let info = redis.seeds[0].info.clone().set_addr(address.clone());
        // A connection to a host that has vanished then ends at last.
        let tcp = info
            .tcp_settings()
            .clone()
            .set_keepalive(TcpKeepalive::new().with_time(Duration::from_secs(30)));
        let info = info
            .set_tcp_settings(tcp)
            .set_redis_settings(RedisConnectionInfo::default().set_skip_set_lib_name());
        #[cfg(feature = "redis-tls")]
        let info = match &redis.certificates {
            Some(certificates) => {
                Client::build_with_tls(info, certificates.clone())?.get_connection_info().clone()
            }
            None => info,
        };
        let connection = Client::open(info)?.get_connection_with_timeout(timeout)?;
        connection.set_read_timeout(Some(timeout))?;
        connection.set_write_timeout(Some(redis.timeout))?;
        Ok(Self::OfCrate(Box::new(connection)))
    }

    pub(super) fn set_read_timeout(&self, timeout: Duration) -> RedisResult<()> {
        match self {
            Self::OfCrate(connection) => connection.set_read_timeout(Some(timeout)),
            #[cfg(feature = "redis-tls")]
            Self::WithServerName(own) => Ok(own.0.sock.set_read_timeout(Some(timeout))?),
        }
    }

    pub(super) fn send(&mut self, command: &[u8]) -> RedisResult<()> {
        match self {
            Self::OfCrate(connection) => connection.send_packed_command(command),
            #[cfg(feature = "redis-tls")]
            Self::WithServerName(own) => {
                use std::io::Write;
                Ok(own.0.write_all(command).and_then(|()| own.0.flush())?)
            }
        }
    }

    /// The next reply. After a time-out the transport must not be used again.
    pub(super) fn receive(&mut self) -> RedisResult<Value> {
        match self {
            Self::OfCrate(connection) => connection.recv_response(),
            #[cfg(feature = "redis-tls")]
            Self::WithServerName(own) => own.1.parse_value(&mut own.0),
        }?
        .extract_error()
    }

    /// Waits for a message on a channel. A time-out does no harm here.
    pub(super) fn receive_message(&mut self) -> RedisResult<()> {
        match self {
            // Dropping the crate's `PubSub` would unsubscribe. It owns nothing until it has sent a command.
            Self::OfCrate(connection) => {
                ManuallyDrop::new(connection.as_pubsub()).get_message().map(drop)
            }
            #[cfg(feature = "redis-tls")]
            Self::WithServerName(_) => self.receive().map(drop),
        }
    }
}
