//! One address on loopback that leads to whichever server it is pointed at, as a managed service's does.

use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::redis_server::Server;

pub struct Endpoint {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// It is `None` while the endpoint is cut off.
    port: Option<u16>,
    clients: Vec<TcpStream>,
}

impl Endpoint {
    pub fn to(server: &Server) -> Self {
        let (listener, state) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(State::default())));
        let endpoint = Self {
            url: format!("redis://{}", listener.local_addr().unwrap()),
            state: Arc::clone(&state),
        };
        endpoint.point_at(server);
        let pass_on = move |client: TcpStream| {
            let mut state = state.lock().unwrap();
            let server = TcpStream::connect(("127.0.0.1", state.port?)).ok()?;
            for (from, to) in [(&client, &server), (&server, &client)] {
                let (mut from, mut to) = (from.try_clone().ok()?, to.try_clone().ok()?);
                to.set_nodelay(true).ok()?;
                thread::spawn(move || {
                    (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both))
                });
            }
            // A stream that has been shut down takes no more writes, not even an empty one.
            state
                .clients
                .retain(|mut client: &TcpStream| std::io::Write::write(&mut client, &[]).is_ok());
            state.clients.push(client);
            Some(())
        };
        thread::spawn(move || listener.incoming().flatten().for_each(|client| _ = pass_on(client)));
        endpoint
    }

    /// The connections that are open stay where they are.
    pub fn point_at(&self, server: &Server) {
        self.state.lock().unwrap().port = Some(server.port);
    }

    pub fn cut_off(&self) {
        let State { clients, .. } = std::mem::take(&mut *self.state.lock().unwrap());
        clients.iter().for_each(|client| _ = client.shutdown(Shutdown::Both));
    }
}

/// Its port must not lead to whatever has the server's port next.
impl Drop for Endpoint {
    fn drop(&mut self) {
        self.cut_off();
    }
}
