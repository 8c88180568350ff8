//! Reloading, on real files. Most tests run once on events and once polling.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use frostmap::config::{ErrorKind, Layers, Live, Origin};
use frostmap::publish::WaitError;
use frostmap::{Dict, dict};

use crate::support::{eventually, fail};

/// Far shorter than the periodic re-read, which would hide a missed event.
const PROMPTLY: Duration = Duration::from_secs(15);

fn quick() -> Layers {
    Layers::new().settle_for(Duration::from_millis(10))
}

/// Gives `test` layers to add to, and the path of a file that has `n = 0`.
fn in_both_modes(test: impl Fn(Layers, &Path)) {
    for layers in [quick(), quick().poll_every(Duration::from_millis(5))] {
        let (_folder, file) = new_file();
        test(layers, &file);
    }
}

fn new_file() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("app.toml");
    save(&file, 0);
    (folder, file)
}

fn save(file: &Path, n: i64) {
    fs::write(file, format!("n = {n}\n")).unwrap();
}

fn replace(file: &Path, text: &str) {
    fs::write(file.with_extension("new"), text).unwrap();
    fs::rename(file.with_extension("new"), file).unwrap();
}

#[track_caller]
fn reaches(live: &Live<Dict>, n: i64) {
    let mut reader = live.published().reader();
    while reader.get().get("n") != Some(&n.into()) {
        reader.wait(PROMPTLY).unwrap();
    }
    eventually(|| live.last_error().is_none());
}

#[track_caller]
fn reports<T>(live: &Live<T>, kind: ErrorKind) {
    let mut status = live.status().reader();
    while status.get().error().is_none_or(|error| error.kind() != kind) {
        status.wait(PROMPTLY).unwrap();
    }
}

#[test]
fn every_way_of_saving_is_picked_up_again_and_again() {
    in_both_modes(|layers, file| {
        let live = layers.file(file).live().unwrap();
        for n in 1..=9 {
            match n {
                1..=3 => replace(file, &format!("n = {n}")),
                4..=6 => save(file, n),
                _ => fs::remove_file(file).map(|()| save(file, n)).unwrap(),
            }
            reaches(&live, n);
        }
        assert_eq!(live.published().version(), 9);
        assert_eq!(live.origin("n"), Some(Origin::File(file.into())));
    });
}

#[cfg(unix)]
#[test]
fn a_kubernetes_symlink_swap_is_picked_up() {
    use std::os::unix::fs::symlink;

    in_both_modes(|layers, file| {
        let at = |name: &str| file.with_file_name(name);
        let swap_in = |n| {
            fs::create_dir(at(&format!("..{n}"))).unwrap();
            save(&at(&format!("..{n}/app.toml")), n);
            symlink(format!("..{n}"), at("..data_tmp")).unwrap();
            fs::rename(at("..data_tmp"), at("..data")).unwrap();
        };
        swap_in(0);
        symlink("..data/app.toml", at("linked.toml")).unwrap();
        let live = layers.file(at("linked.toml")).live().unwrap();
        for n in 1..=3 {
            swap_in(n);
            reaches(&live, n);
            fs::remove_dir_all(at(&format!("..{}", n - 1))).unwrap();
        }
    });
}

#[test]
fn an_optional_file_may_come_and_go_with_its_folder() {
    in_both_modes(|layers, file| {
        let local = file.with_file_name("conf.d/site/local.toml");
        let live = layers.file(file).optional_file(&local).live().unwrap();
        for n in 1..=2 {
            fs::create_dir_all(local.parent().unwrap()).unwrap();
            save(&local, n);
            reaches(&live, n);
            fs::remove_dir_all(file.with_file_name("conf.d")).unwrap();
            reaches(&live, 0);
        }
    });
}

#[test]
fn a_bad_save_keeps_the_last_good_version_until_a_good_one() {
    in_both_modes(|layers, file| {
        let live = layers.file(file).live_validated(|settings| match settings["n"].as_i64() {
            Some(0..) => Ok(()),
            Some(_) => Err("`n` is negative".into()),
            None => fail(),
        });
        let live = live.unwrap();
        for (good, (text, kind)) in (0..).zip([
            (Some("n = "), ErrorKind::Syntax),
            (Some("n = -1"), ErrorKind::Invalid),
            (Some("n = 'the validator panics'"), ErrorKind::Invalid),
            (Some(""), ErrorKind::Emptied),
            (None, ErrorKind::Missing),
        ]) {
            text.map_or_else(|| fs::remove_file(file).unwrap(), |text| replace(file, text));
            reports(&live, kind);
            assert_eq!(live.reload().unwrap_err().kind(), kind);
            assert_eq!(*live.published().load(), dict! { "n" => good });
            assert!(live.status().load().stale_for() > Duration::ZERO);
            save(file, good + 1);
            reaches(&live, good + 1);
        }
        assert_eq!(live.published().version(), 5);
    });
}

#[test]
fn typed_settings_must_fit_their_type_and_their_validator() {
    #[derive(serde::Deserialize)]
    struct Settings {
        n: u8,
    }
    let (_folder, file) = new_file();
    let is_even =
        |settings: &Settings| if settings.n % 2 == 0 { Ok(()) } else { Err("odd".into()) };
    let live = quick().file(&file).live_as_validated(is_even).unwrap();
    for (text, cause) in [("n = 256", "app.toml: at `n`"), ("n = 1", "rejected: odd")] {
        replace(&file, text);
        eventually(|| live.last_error().is_some_and(|error| error.to_string().contains(cause)));
    }
    assert!(quick().file(&file).live_as_validated(is_even).is_err());
    let mut reader = live.published().reader();
    save(&file, 2);
    assert_eq!((reader.wait(PROMPTLY).unwrap().n, reader.version()), (2, 1));
}

#[test]
fn a_file_that_is_being_written_is_left_to_settle() {
    let (_folder, file) = new_file();
    let live = Layers::new().settle_for(Duration::from_millis(500)).file(&file).live().unwrap();
    let mut reader = live.published().reader();
    let mut open = fs::File::create(&file).unwrap();
    // Each prefix is valid, and together they take longer than the quiet time.
    for n in 0..40 {
        writeln!(open, "k{n} = 1").unwrap();
        std::thread::sleep(Duration::from_millis(20));
    }
    drop(open);
    assert_eq!(reader.wait(PROMPTLY).unwrap().len(), 40);
}

#[cfg(target_os = "linux")]
#[test]
fn half_a_file_is_not_published_on_any_route() {
    let routes: [fn(&Live<Dict>, &Path); 2] =
        [|_, other| replace(other, "other = 1"), |live, _| _ = live.reload().unwrap()];
    for route in routes {
        let (_folder, file) = new_file();
        let other = file.with_file_name("other.toml");
        let (live, (sender, versions)) =
            (quick().file(&file).optional_file(&other).live().unwrap(), mpsc::channel());
        let _watch = live.published().watch(move |_, new| sender.send(new.clone()).unwrap());
        let mut open = fs::File::create(&file).unwrap();
        writeln!(open, "half = 1").unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| route(&live, &other));
            std::thread::sleep(Duration::from_millis(600));
            writeln!(open, "n = 1").unwrap();
            drop(open);
        });
        assert_eq!(versions.recv_timeout(PROMPTLY).unwrap().get("n"), Some(&1.into()));
    }
}

#[test]
fn a_file_that_never_rests_holds_back_no_other_for_good() {
    for is_changing in [false, true] {
        let (_folder, file) = new_file();
        let busy = file.with_file_name("busy.toml");
        replace(&busy, "busy = 0");
        let live = Layers::new()
            .settle_for(Duration::from_millis(200))
            .file(&file)
            .file(&busy)
            .live()
            .unwrap();
        let (stop, stopped) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                for count in (1..).take_while(|_| {
                    stopped.recv_timeout(Duration::from_millis(2))
                        == Err(mpsc::RecvTimeoutError::Timeout)
                }) {
                    replace(&busy, &format!("busy = {}", count * i32::from(is_changing)));
                }
            });
            save(&file, 1);
            eventually(|| live.published().load()["n"] == 1.into());
            assert!(is_changing || live.last_error().is_none());
            eventually(|| {
                !is_changing
                    || live.last_error().is_some_and(|error| {
                        error.to_string().contains("busy.toml: it keeps changing")
                    })
            });
            drop(stop);
        });
        reaches(&live, 1);
    }
}

#[test]
fn polling_notices_a_file_that_goes_back_after_a_reload() {
    let (_folder, file) = new_file();
    let live = quick().poll_every(Duration::from_millis(300)).file(&file).live().unwrap();
    std::thread::sleep(Duration::from_millis(50));
    save(&file, 2);
    live.reload().unwrap();
    save(&file, 0);
    reaches(&live, 0);
}

#[test]
fn a_reload_that_overlaps_another_returns_only_once_its_read_is_out() {
    for is_rejected in [false, true] {
        let (_folder, file) = new_file();
        // The validator tells that it has begun, and how to let it end.
        let (sender, validations) = mpsc::channel();
        let validate = move |settings: &Dict| {
            let (release, released) = mpsc::channel::<()>();
            if settings["n"] != 0.into() {
                sender.send(release).unwrap();
                _ = released.recv();
            }
            if is_rejected && settings["n"] != 0.into() { Err("no".into()) } else { Ok(()) }
        };
        let live =
            Layers::new().settle_for(Duration::MAX).file(&file).live_validated(validate).unwrap();
        save(&file, 1);
        std::thread::scope(|scope| {
            let (first, release_first) =
                (scope.spawn(|| live.reload()), validations.recv().unwrap());
            let (second, release_second) =
                (scope.spawn(|| live.reload()), validations.recv().unwrap());
            drop(release_first);
            assert_eq!(first.join().unwrap().is_err(), is_rejected);
            assert_eq!(live.published().load()["n"], i32::from(!is_rejected).into());
            drop(release_second);
            assert_eq!(second.join().unwrap().ok(), (!is_rejected).then_some(None));
        });
    }
}

#[cfg(unix)]
#[test]
fn a_pipe_is_read_only_at_the_start() {
    in_both_modes(|layers, file| {
        let make_pipe = |path: &Path| {
            assert!(std::process::Command::new("mkfifo").arg(path).status().unwrap().success())
        };
        let pipe = file.with_file_name("pipe.toml");
        make_pipe(&pipe);
        let live = std::thread::scope(|scope| {
            scope.spawn(|| fs::write(&pipe, "piped = 1").unwrap());
            layers.file(file).file(&pipe).live().unwrap()
        });
        save(file, 1);
        reaches(&live, 1);
        assert_eq!((live.reload().unwrap(), live.published().load().len()), (None, 2));

        make_pipe(&file.with_extension("new"));
        fs::rename(file.with_extension("new"), file).unwrap();
        reports(&live, ErrorKind::Io);
    });
}

#[test]
fn folders_secrets_and_dotenv_files_are_followed() {
    in_both_modes(|layers, file| {
        let at = |name: &str| file.with_file_name(name);
        let token = [("APP_N_FILE", at("token"))];
        let layers =
            layers.file(file).optional_directory(at("conf.d")).optional_secrets(at("secrets"));
        let live =
            layers.optional_dotenv(at(".env"), "APP").secret_files(["APP_N_FILE"]).live().unwrap();
        ["conf.d", "secrets"].into_iter().for_each(|folder| fs::create_dir(at(folder)).unwrap());
        let saves = [
            ("conf.d/a.toml", "n = "),
            ("conf.d/b.yaml", "n: "),
            ("conf.d/b.yaml", "n: "),
            ("secrets/n", ""),
            ("secrets/n", ""),
            (".env", "APP_N="),
        ];
        for (n, (name, start)) in (1..).zip(saves) {
            fs::write(at(name), format!("{start}{n}\n")).unwrap();
            reaches(&live, n);
        }
        assert_eq!(
            live.origin("n"),
            Some(Origin::Dotenv { file: at(".env"), name: "APP_N".into() })
        );

        fs::write(at(".env"), format!("{}='{}'", token[0].0, token[0].1.display())).unwrap();
        reports(&live, ErrorKind::Missing);
        for n in [7, 8] {
            fs::write(at("token"), n.to_string()).unwrap();
            reaches(&live, n);
        }
        fs::write(at("token"), "").unwrap();
        reports(&live, ErrorKind::Emptied);
        for (name, n) in [(".env", 5), ("secrets/n", 3), ("conf.d/b.yaml", 1)] {
            fs::remove_file(at(name)).unwrap();
            reaches(&live, n);
        }
    });
}

#[test]
fn a_change_that_only_the_type_can_see_is_published() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Store {
        Disk {},
        S3 {},
    }
    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Settings {
        store: Store,
        door_pin: String,
    }
    let (_folder, file) = new_file();
    let (env, store) =
        (file.with_file_name(".env"), |name| dict! { "store" => dict! { name => dict! {} } });
    fs::write(&env, "APP_DOOR_PIN=7").unwrap();
    let layers = Layers::new()
        .settle_for(Duration::MAX)
        .defaults(store("disk") | dict! { "door_pin" => 1 })
        .defaults(store("s3"));
    let live = layers.file(&file).dotenv(&env, "APP").live_as::<Settings>().unwrap();
    assert_eq!(Vec::from_iter(live.unused().iter().map(|unused| unused.path())), ["door_pin", "n"]);
    assert!(matches!(live.origin("doorPin"), Some(Origin::Dotenv { .. })));
    for (version, (path, text)) in
        (1..).zip([(&env, "APP_DOOR_PIN=007"), (&file, "n = 0\n[store.disk]")])
    {
        fs::write(path, text).unwrap();
        assert_eq!(live.reload().unwrap(), Some(version));
    }
    assert_eq!(
        *live.published().load(),
        Settings { store: Store::Disk {}, door_pin: "007".into() }
    );
}

#[test]
fn equal_content_publishes_nothing() {
    in_both_modes(|layers, file| {
        let live = layers.file(file).live().unwrap();
        replace(file, "broken");
        reports(&live, ErrorKind::Syntax);
        replace(file, "# The same.\nn=0");
        reaches(&live, 0);
        assert_eq!((live.reload().unwrap(), live.published().version()), (None, 0));
    });
}

#[test]
fn a_reload_by_hand_needs_no_event() {
    let (_folder, file) = new_file();
    let live = Layers::new().settle_for(Duration::MAX).file(&file).live().unwrap();
    save(&file, 1);
    assert_eq!([live.reload().unwrap(), live.reload().unwrap()], [Some(1), None]);
}

#[cfg(target_os = "linux")]
#[test]
fn our_own_reads_trigger_no_further_read() {
    use notify::Watcher;

    let (_folder, file) = new_file();
    let live = quick().file(&file).live().unwrap();
    save(&file, 1);
    reaches(&live, 1);
    let (sender, accesses) = mpsc::channel();
    let mut watcher = notify::recommended_watcher(sender).unwrap();
    watcher.watch(&file, notify::RecursiveMode::NonRecursive).unwrap();
    live.reload().unwrap();
    assert!(accesses.recv_timeout(PROMPTLY).is_ok());
    // A loop would read every 10 ms for ever.
    let until_quiet = std::iter::from_fn(|| accesses.recv_timeout(Duration::from_millis(300)).ok());
    assert!(until_quiet.take(30).count() < 30);
}

#[test]
fn the_reloading_goes_on_until_the_last_handle_is_dropped() {
    in_both_modes(|layers, file| {
        let shared = Arc::new(());
        let held = Arc::clone(&shared);
        let validate = move |_: &Dict| {
            let _ = &held;
            Ok(())
        };
        let live = layers.file(file).live_validated(validate).unwrap();
        let (mut reader, (sender, events)) = (live.published().reader(), mpsc::channel());
        let watch = live.published().watch(move |_, new| _ = sender.send(new.clone()));
        drop(live);
        assert_eq!(reader.wait(Duration::ZERO), Err(WaitError::TimedOut));
        save(file, 1);
        assert_eq!(reader.wait(PROMPTLY), Ok(&dict! { "n" => 1 }));
        drop(reader);
        save(file, 2);
        assert!(events.iter().any(|new| new == dict! { "n" => 2 }));
        drop(watch);
        eventually(|| Arc::strong_count(&shared) == 1);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_writer_that_pauses_is_waited_for_and_reported() {
    let (_folder, file) = new_file();
    let live = quick().file(&file).live().unwrap();
    let mut writer = fs::File::create(&file).unwrap();
    writer.write_all(b"n = 1").unwrap();
    reports(&live, ErrorKind::Io);
    writer.write_all(b"000").unwrap();
    drop(writer);
    reaches(&live, 1000);
    assert_eq!(live.published().version(), 1);
}

#[test]
fn a_file_that_is_away_for_a_moment_keeps_its_settings() {
    let (folder, file) = new_file();
    let lives = [quick().optional_file(&file), quick().directory(folder.path())]
        .map(|layers| layers.live().unwrap());
    fs::remove_file(&file).unwrap();
    std::thread::sleep(Duration::from_millis(800));
    replace(&file, "n = 1");
    lives.iter().for_each(|live| reaches(live, 1));
    fs::remove_file(&file).unwrap();
    assert!(
        lives
            .iter()
            .all(|live| live.reload().unwrap() == Some(2) && live.published().load().is_empty())
    );
}

#[test]
fn a_watcher_may_reload_and_may_drop_the_handle() {
    let (_folder, file) = new_file();
    let live = quick().file(&file).live().unwrap();
    let (published, (sender, reloads)) = (live.published().clone(), mpsc::channel());
    let live = std::sync::Mutex::new(Some(live));
    let _watch = published.watch(move |_, _| {
        let reloaded = live.lock().unwrap().take().map(|live| live.reload().unwrap());
        sender.send(reloaded).unwrap();
    });
    save(&file, 1);
    assert_eq!(reloads.recv_timeout(PROMPTLY), Ok(Some(None)));
}

#[cfg(target_os = "linux")]
#[test]
fn a_new_file_is_not_published_while_its_writer_has_it_open() {
    let write_slowly = |file: &str, halves: [&str; 2]| {
        let folder = tempfile::tempdir().unwrap();
        let at = |path| folder.path().join(path);
        fs::create_dir(at("secrets")).unwrap();
        let layers = quick().defaults(dict! { "db" => dict! { "n" => 0 }, "n" => 0 });
        let live =
            layers.secrets(at("secrets")).optional_file(at("new/deeper/app.toml")).live().unwrap();
        fs::create_dir_all(at(file).parent().unwrap()).unwrap();
        let mut writer = fs::File::create(at(file)).unwrap();
        for half in halves {
            writer.write_all(half.as_bytes()).unwrap();
            std::thread::sleep(Duration::from_millis(300));
        }
        drop(writer);
        eventually(|| live.published().load().to_string().contains("12"));
        assert_eq!(live.published().version(), 1, "{file}");
    };
    std::thread::scope(|scope| {
        for case in [
            ("secrets/n", ["", "12"]),
            ("secrets/db/n", ["1", "2"]),
            ("new/deeper/app.toml", ["n = 1", "2"]),
        ] {
            scope.spawn(move || write_slowly(case.0, case.1));
        }
    });
}

#[test]
fn a_change_in_the_order_of_keys_is_published() {
    let (_folder, file) = new_file();
    replace(&file, "a = 1\nb = 2");
    let layers = quick().file(&file);
    let (typed, untyped) =
        (layers.live_as::<indexmap::IndexMap<String, u8>>().unwrap(), layers.live().unwrap());
    replace(&file, "b = 2\na = 1");
    eventually(|| typed.published().load().keys().eq(["b", "a"]));
    eventually(|| untyped.published().load().keys().eq(["b", "a"]));
}

#[test]
fn a_reload_replaces_what_the_program_has_published() {
    let live = quick().defaults(dict! { "n" => 0 }).live().unwrap();
    live.published().publish(dict! { "n" => 1 });
    assert_eq!([live.reload().unwrap(), live.reload().unwrap()], [Some(2), None]);
    assert_eq!(*live.published().load(), dict! { "n" => 0 });
}

#[test]
fn only_an_emptied_secret_that_is_used_holds_back_a_reload() {
    let folder = crate::sources::folder_of(&[("db/password", b"p"), ("other/token", b"t")]);
    let live = quick()
        .defaults(dict! { "db" => dict! { "password" => "" } })
        .secrets(folder.path())
        .live()
        .unwrap();
    fs::write(folder.path().join("other/token"), "").unwrap();
    assert_eq!(live.reload().unwrap(), None);
    fs::write(folder.path().join("db/password"), "").unwrap();
    assert_eq!([(); 2].map(|()| live.reload().unwrap_err().kind()), [ErrorKind::Emptied; 2]);
}
