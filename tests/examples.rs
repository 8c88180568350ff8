//! The examples, run as a user runs them.

#[path = "support/redis_server.rs"]
mod redis_server;
mod support;

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{fs, thread};

use support::eventually;

fn cargo() -> Command {
    // Some build scripts run again if they see the variables that cargo sets for a test.
    let is_for_test = |name: &str| name.starts_with("CARGO_PKG_") || name == "CARGO_MANIFEST_DIR";
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .env_clear()
        .envs(std::env::vars_os().filter(|(name, _)| !name.to_str().is_some_and(is_for_test)));
    cargo
}

/// Builds an example, so that it is never a stale one that runs.
fn example(name: &str) -> Command {
    built(&["--all-features", "--example", name])
}

fn built(target: &[&str]) -> Command {
    let build = cargo().args(["build", "--message-format=json"]).args(target).output().unwrap();
    assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
    let messages = serde_json::Deserializer::from_slice(&build.stdout).into_iter();
    let path = |message: serde_json::Value| Some(message["executable"].as_str()?.to_owned());
    Command::new(messages.map(Result::unwrap).find_map(path).unwrap())
}

/// What it printed: `Ok` on success, and its errors otherwise.
fn run(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    if output.status.success() { Ok(out) } else { Err(errors) }
}

struct Running(Child, Lines<BufReader<ChildStdout>>);

impl Running {
    fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    fn line(&mut self) -> String {
        self.1.next().unwrap().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn workers_reports_its_figures_or_a_clear_error() {
    let report = run(&mut example("workers")).unwrap();
    for label in ["reads per second: ", "versions seen: ", "with options: ", "memo hit ratio: "] {
        let figure = report.split_once(label).unwrap().1;
        assert!(figure.starts_with(|c| matches!(c, '1'..='9')), "{report}");
    }

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("app.json");
    let failure = || run(example("workers").arg(&file)).unwrap_err();
    assert!(failure().ends_with("app.json: the file does not exist\n"));
    fs::write(&file, "{\n\"a\" 1}").unwrap();
    assert!(failure().ends_with("app.json:2:5: invalid JSON: expected `:`\n"));
}

#[test]
fn bookshop_shares_a_blurb_between_suppliers() {
    let report = run(&mut example("bookshop")).unwrap();
    assert!(report.contains("350p from the market") && report.contains("3 offers needed 2 blurbs"));
}

#[test]
fn tokens_outlast_an_outage() {
    let report = run(&mut example("tokens")).unwrap();
    for line in [
        "down, ada: token ada-1 ",
        "down, bob: error: the backend is down (backend calls: 1)",
        "later, ada: token ada-4 ",
    ] {
        assert!(report.contains(line), "{report}");
    }
}

/// Starts the server on a settings file, and returns it with its address.
fn start_server(file: &Path) -> (Running, String) {
    let mut server = Running::start(built(&["--package", "frostmap-web"]).arg(file));
    let address = server.line().replace("listening on ", "");
    (server, address)
}

/// The status, the head and the body of the response. `start` is a method and a path.
fn http(address: &str, start: &str, headers: &str, body: &str) -> (u16, String, String) {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    let request =
        format!("{start} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head.split(' ').nth(1).unwrap().parse().unwrap(), head.into(), body.into())
}

fn http_get(address: &str, path: &str) -> (u16, String) {
    let (status, _, body) = http(address, &format!("GET {path}"), "", "");
    (status, body)
}

#[test]
fn the_server_says_how_a_page_was_served_and_answers_304() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("greeter.toml");
    fs::write(&file, "page.greeting = 'Hi'").unwrap();
    let (_server, address) = start_server(&file);
    let get = |path: &str, headers: &str| {
        let (status, head, body) = http(&address, &format!("GET {path}"), headers, "");
        let header = |name| {
            head.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default().to_owned()
        };
        (status, ["etag: ", "age: ", "cache-status: "].map(header), body)
    };

    let (_, [etag, age, status], _) = get("/greet?name=Ada", "");
    assert_eq!([age, status], ["0", "greeter; fwd=uri-miss; stored; ttl=60"]);
    eventually(|| get("/greet?name=Ada", "").1[1] != "0");
    let (_, [same, age, status], _) = get("/greet?utm_source=mail&name=%41da", "");
    assert_eq!(
        (&same, status),
        (&etag, format!("greeter; hit; ttl={}", 60 - age.parse::<u32>().unwrap()))
    );

    for tags in [etag.clone(), format!("\"other\", W/{etag}"), "*".into()] {
        let (code, [same, ..], body) =
            get("/greet?name=Ada", &format!("If-None-Match: {tags}\r\n"));
        assert_eq!((code, &same, body.as_str()), (304, &etag, ""));
    }
    let (code, [other, ..], _) = get("/greet?name=Grace", &format!("If-None-Match: {etag}\r\n"));
    assert!(code == 200 && other != etag);
}

#[test]
fn the_server_holds_clients_to_its_rules() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("greeter.toml");
    fs::write(&file, "page.greeting = 'Hi'\ntenants.acme.style.max_repeat = 6").unwrap();
    let (_server, address) = start_server(&file);
    let get = |path: &str| http_get(&address, path);

    assert_eq!(
        get("/greet?utm_source=mail&name=+Ada&fbclid=%FF"),
        (200, "Hi, Ada. Goodbye.\n".into())
    );
    let denied = "option `style.max_repeat`: a request may not change it\n";
    assert_eq!(get("/acme/greet?style[max_repeat]=9&style.repeat=9"), (403, denied.into()));
    let refused = "option `style.repeat`: it is more than this site allows\n";
    assert_eq!(get("/greet?style.repeat=6"), (400, refused.into()));
    assert_eq!(get("/acme/greet?style.repeat=6").0, 200);

    let (status, _, page) =
        http(&address, "POST /greet", "", "name=Ada&style.repeat=&style.shout=0&style.shout=1");
    assert_eq!((status, page.as_str()), (200, "HI, ADA. GOODBYE.\n"));
}

#[test]
fn the_server_stacks_a_query_over_a_tenant_and_refuses_bad_options() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("greeter.toml");
    let save = |more: &str| {
        let settings = "page.greeting = 'Hello'\ntenants.acme.greeting = 'Howdy'\n";
        fs::write(&file, format!("{settings}{more}")).unwrap();
    };
    save("");
    let (_server, address) = start_server(&file);
    let get = |path: &str| http_get(&address, path);
    let page = |text: &str| (200, format!("{text}\n"));

    assert_eq!(get("/greet"), page("Hello, world. Goodbye."));
    assert_eq!(get("/acme/greet?name=Ada+L%2E"), page("Howdy, Ada L.. Goodbye."));
    for spelling in ["style.repeat=2", "style[repeat]=%2B2", "name=world&style%5Brepeat%5D=02"] {
        assert_eq!(get(&format!("/greet?{spelling}")), page("Hello, Hello, world. Goodbye."));
    }
    let metric = |name: &str| {
        let start = format!("frostmap_cache_{name}{{cache=\"pages\"}} ");
        get("/metrics").1.lines().find_map(|line| line.strip_prefix(&start)?.parse::<u32>().ok())
    };
    let names = ["loads_total", "hits_total", "entries", "capacity", "load_duration_seconds_count"];
    assert_eq!(names.map(metric), [3, 2, 3, 10_000, 3].map(Some));
    assert_eq!(get("/nobody/greet").0, 404);

    for (query, error) in [
        ("style.repaet=2", "`style.repaet`: unknown name; the nearest known one is `style.repeat`"),
        ("http.port=1", "`http.port`: unknown name"),
        ("style.repeat=hunter2", "`style.repeat`: "),
        ("style.repeat=256", "`style.repeat`: "),
        ("style.shout=true&style.shout=false", "`style.shout`: "),
        ("%3Cb%3E=1", "`\\u{3c}b\\u{3e}`: unknown name"),
    ] {
        let (status, body) = get(&format!("/acme/greet?{query}"));
        assert!(status == 400 && body.contains(error) && !body.contains("hunter2"), "{body}");
    }

    // A reload of other settings keeps the cached pages.
    save("tenants.initech.style.shout = true");
    eventually(|| get("/initech/greet") == page("HELLO, WORLD. GOODBYE."));
    assert_eq!(get("/greet?style.repeat=2").0, 200);
    assert_eq!(metric("loads_total"), Some(4));

    save("tenants.initech.style.shuot = true");
    eventually(|| get("/health").1.contains("tenant `initech`: option `style.shuot`"));
    assert_eq!(get("/initech/greet"), page("HELLO, WORLD. GOODBYE."));
}

#[test]
fn the_server_never_fails_or_mixes_versions_while_its_file_is_rewritten() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("greeter.toml");
    let save =
        |n: u32| fs::write(&file, format!("[page]\ngreeting = '{n}'\nfarewell = '{n}'")).unwrap();
    save(0);
    let (_server, address) = start_server(&file);
    let get = |path: &str| {
        let (status, body) = http_get(&address, path);
        assert_eq!(status, 200, "{body}");
        body
    };
    let version_for = |name: &str| {
        let page = get(&format!("/greet?name={name}"));
        let n: u32 = page.split_once(',').unwrap().0.parse().unwrap();
        assert_eq!(page, format!("{n}, {name}. {n}.\n"));
        n
    };

    let rewrite = || {
        let bad_saves =
            ["page.greeting = ", "", "page.greeting = [1]", "page.greeting = '9'\ntypo = 1"];
        for (n, bad) in (1..).zip(bad_saves.map(Some).into_iter().chain([None])) {
            bad.map_or_else(|| fs::remove_file(&file), |text| fs::write(&file, text)).unwrap();
            eventually(|| get("/health").starts_with("stale"));
            assert_eq!(version_for("a"), n - 1);
            save(n);
            eventually(|| version_for("a") == n && get("/health") == "ok\n");
        }
    };
    let is_done = AtomicBool::new(false);
    let client = |name| {
        let mut versions = vec![version_for(name)];
        while !is_done.load(SeqCst) {
            versions.push(version_for(name));
            thread::sleep(std::time::Duration::from_millis(1)); // Spares the machine's ports.
        }
        assert!(versions.is_sorted());
    };
    thread::scope(|scope| {
        ["a", "b", "c"].into_iter().for_each(|name| _ = scope.spawn(move || client(name)));
        let rewritten = scope.spawn(rewrite).join();
        is_done.store(true, SeqCst);
        rewritten.unwrap();
    });
}

#[test]
#[ignore = "needs redis-server"]
fn fleet_pushes_a_file_to_its_followers() {
    let (redis, folder) = (redis_server::Server::start(&[]), tempfile::tempdir().unwrap());
    let mut follower = Running::start(example("fleet").args(["follow", &redis.url(), "app"]));
    assert_eq!(follower.line(), "following 0 settings");
    let file = folder.path().join("app.toml");
    fs::write(&file, "rate = 10").unwrap();
    let pushed = run(example("fleet").args(["push", &redis.url(), "app"]).arg(&file));
    assert_eq!([pushed.unwrap(), follower.line()], ["stored version 1\n", "changed: rate"]);
}

#[test]
#[ignore = "needs redis-server"]
fn a_price_set_in_one_process_leaves_the_cache_of_another() {
    let (redis, folder) = (redis_server::Server::start(&[]), tempfile::tempdir().unwrap());
    let start = || {
        let mut instance = Running::start(
            example("prices").arg(redis.url()).arg(folder.path()).stdin(Stdio::piped()),
        );
        assert_eq!(instance.line(), "ready");
        instance
    };
    let (mut first, mut second) = (start(), start());
    let tell = |instance: &mut Running, line: &str| {
        writeln!(instance.0.stdin.as_mut().unwrap(), "{line}").unwrap();
        instance.line()
    };
    assert_eq!(tell(&mut second, "tea"), "tea: no price from the database");
    assert_eq!(tell(&mut second, "tea"), "tea: no price from the cache");
    assert_eq!(tell(&mut first, "tea 350"), "tea is set");
    eventually(|| tell(&mut second, "tea") == "tea: 350 from the cache");

    // An instance that starts later loads only the price that has changed since.
    assert_eq!(tell(&mut first, "rum 900"), "rum is set");
    assert_eq!(tell(&mut first, "rum"), "rum: 900 from the database");
    assert_eq!(tell(&mut first, "rum 950"), "rum is set");
    drop((first, second));
    assert_eq!(tell(&mut start(), "rum"), "rum: 950 from the database");
    // On a busy host an answer from Redis may come late, and the instance then loads for itself.
    eventually(|| tell(&mut start(), "tea") == "tea: 350 from the cache");
}

#[test]
#[ignore = "needs redis-server"]
fn the_last_step_of_the_guide_works_on_a_real_server() {
    let attempt = || {
        let redis = redis_server::Server::start(&[]);
        run(cargo()
            .args(["test", "--all-features", "--doc", "docs::guide"])
            .env("GUIDE_REDIS_URL", redis.url()))?;
        Ok::<Vec<Vec<u8>>, String>(redis.call("KEYS", "{images:invalidations}:5.pages:*"))
    };
    // On a busy host an answer from Redis may come late, and the second instance then loads for itself.
    assert_eq!(attempt().or_else(|_| attempt()).unwrap().len(), 1);
}
