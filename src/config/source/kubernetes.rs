//! The variables that Kubernetes sets for each service, which collide with those of a program of the same name.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};

pub(super) struct Service<'e> {
    /// The start of its variables' names, such as `APP`.
    name: &'e str,
    host: &'e str,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ServiceVariable {
    /// It is one of `APP_SERVICE_HOST`, `APP_PORT_80_TCP` and their like, which a program may want to read.
    Detail,
    /// It is `APP_PORT=tcp://10.0.0.7:80`, which is never the port that a program means.
    Address,
}

/// The services that have both a host and an address that agrees with it.
pub(super) fn services(environment: &BTreeMap<OsString, OsString>) -> Vec<Service<'_>> {
    let hosts = environment.iter().filter_map(|(name, host)| {
        Some(Service { name: name.to_str()?.strip_suffix("_SERVICE_HOST")?, host: host.to_str()? })
    });
    let address =
        |service: &Service<'_>| environment.get(OsStr::new(&format!("{}_PORT", service.name)));
    hosts.filter(|service| address(service).is_some_and(|text| service.is_address(text))).collect()
}

impl Service<'_> {
    /// It is `None` for a variable that is not this service's.
    pub(super) fn role_of(&self, name: &str, text: &OsStr) -> Option<ServiceVariable> {
        match name.strip_prefix(self.name)? {
            "_PORT" => self.is_address(text).then_some(ServiceVariable::Address),
            "_SERVICE_HOST" => Some(ServiceVariable::Detail),
            rest => {
                let is_of_port = rest
                    .strip_prefix("_PORT_")
                    .is_some_and(|port| port.starts_with(|c: char| c.is_ascii_digit()));
                (is_of_port || rest.starts_with("_SERVICE_PORT")).then_some(ServiceVariable::Detail)
            }
        }
    }

    fn is_address(&self, text: &OsStr) -> bool {
        let parts = text.to_str().and_then(|text| text.split_once("://"));
        parts.is_some_and(|(scheme, address)| {
            let host = address.rsplit_once(':').map(|(host, _)| host.trim_matches(['[', ']']));
            ["tcp", "udp", "sctp"].contains(&scheme) && host == Some(self.host)
        })
    }
}
