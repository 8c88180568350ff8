//! TLS to a server whose certificate has another name than its address, which the redis crate cannot do.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use redis::{ErrorKind, RedisError, RedisResult, TlsCertificates};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

pub(super) type Stream = StreamOwned<ClientConnection, TcpStream>;

/// A provider that the program has chosen stays.
pub(super) fn install_provider() {
    #[allow(deprecated, reason = "a program that wants post-quantum key exchange installs its own")]
    let provider = rustls::crypto::ring::default_provider();
    _ = provider.install_default();
}

/// The handshake comes with the first command.
pub(super) fn connect(
    address: (&str, u16),
    name: &str,
    certificates: Option<&TlsCertificates>,
    timeout: Duration,
) -> RedisResult<Stream> {
    let name = ServerName::try_from(name.to_owned())
        .map_err(|_| unusable("the name for its certificate is malformed"))?;
    let session = ClientConnection::new(Arc::new(config(certificates)?), name)?;
    let mut socket = Err(io::Error::from(io::ErrorKind::AddrNotAvailable));
    for address in address.to_socket_addrs()? {
        socket = socket.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    let socket = socket?;
    socket.set_nodelay(true)?;
    Ok(StreamOwned::new(session, socket))
}

fn config(certificates: Option<&TlsCertificates>) -> RedisResult<ClientConfig> {
    static OF_SYSTEM: OnceLock<Vec<CertificateDer<'static>>> = OnceLock::new();
    let parse = |pem: &[u8]| {
        CertificateDer::pem_slice_iter(pem)
            .collect::<Result<Vec<_>, _>>()
            .map_err(|_| unusable("a certificate is not valid PEM"))
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match certificates.and_then(|own| own.root_cert.as_ref()) {
        Some(pem) => parse(pem)?,
        None => OF_SYSTEM.get_or_init(|| rustls_native_certs::load_native_certs().certs).clone(),
    });
    #[allow(
        deprecated,
        reason = "this takes the provider that the program has installed, as the redis crate does"
    )]
    let builder = ClientConfig::builder().with_root_certificates(roots);
    let Some(client) = certificates.and_then(|own| own.client_tls.as_ref()) else {
        return Ok(builder.with_no_client_auth());
    };
    let key = PrivateKeyDer::from_pem_slice(&client.client_key)
        .map_err(|_| unusable("the private key is not valid PEM"))?;
    builder
        .with_client_auth_cert(parse(&client.client_cert)?, key)
        .map_err(|_| unusable("the private key does not fit its certificate"))
}

fn unusable(problem: &'static str) -> RedisError {
    (ErrorKind::InvalidClientConfig, problem).into()
}
