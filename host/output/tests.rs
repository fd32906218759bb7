use std::fs::File;

use super::*;

fn staged(path: &Path, content: &str) -> Staged {
    let mut output = Staged::create(path).unwrap();
    output.write_all(content.as_bytes()).unwrap();
    output.flush().unwrap();
    output
}

#[test]
fn only_a_commit_changes_the_target() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("z");
    let files = || fs::read_dir(folder.path()).unwrap().count();
    let idle = Staged::create(&path).unwrap();
    assert_eq!(files(), 0);
    drop(idle);
    staged(&path, "old").commit().unwrap();
    drop(staged(&path, "dropped"));
    let pending = staged(&path, "new");
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    pending.commit().unwrap();
    assert_eq!((fs::read_to_string(&path).unwrap().as_str(), files()), ("new", 1));
}

#[test]
fn unwritable_paths_are_refused_up_front() {
    let folder = tempfile::tempdir().unwrap();
    let locked = File::create(folder.path().join("locked")).unwrap();
    let mut permissions = locked.metadata().unwrap().permissions();
    permissions.set_readonly(true);
    locked.set_permissions(permissions).unwrap();
    for name in ["", "absent/z", "absent/", "locked", "locked/z", &"n".repeat(300)] {
        assert!(Staged::create(&folder.path().join(name)).is_err(), "{name}");
    }
}

#[test]
fn a_secret_replaces_nothing_and_holds_back_its_companions() {
    let folder = tempfile::tempdir().unwrap();
    let (secret, public) = (folder.path().join("secret"), folder.path().join("public"));
    let outputs = vec![staged(&public, "public"), Staged::secret(&secret).unwrap()];
    fs::write(&secret, "came first").unwrap();
    assert!(Staged::secret(&secret).is_err() && Staged::commit_all(outputs).is_err());
    assert_eq!(fs::read_to_string(&secret).unwrap(), "came first");
    assert!(!public.exists());
}

#[cfg(unix)]
#[test]
fn links_and_modes_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [real, link, secret] = ["real", "link", "secret"].map(|name| folder.path().join(name));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    fs::write(&real, "old").unwrap();
    fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
    symlink(&real, &link).unwrap();
    Staged::commit_all(vec![staged(&link, "new"), Staged::secret(&secret).unwrap()]).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&real).unwrap(), "new");
    assert_eq!((mode(&real), mode(&secret)), (0o640, 0o600));
}

#[cfg(unix)]
#[test]
fn a_pipe_is_written_to_and_not_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| fs::read_to_string(&pipe).unwrap());
        staged(&pipe, "through").commit().unwrap();
        assert_eq!(reader.join().unwrap(), "through");
    });
    assert!(!pipe.is_file());
}

#[test]
fn a_hidden_draft_serves_where_there_are_no_unnamed_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("z");
    let files = || fs::read_dir(folder.path()).unwrap().count();
    let hidden = |content: &str| {
        let mut output = Staged::create(&path).unwrap();
        output.draft = Some(Draft::hidden(folder.path(), false).unwrap());
        output.write_all(content.as_bytes()).unwrap();
        output
    };
    hidden("old").commit().unwrap();
    let dropped = hidden("dropped");
    assert_eq!(files(), 2);
    drop(dropped);
    assert_eq!((fs::read_to_string(&path).unwrap().as_str(), files()), ("old", 1));
    hidden("new").commit().unwrap();
    assert_eq!((fs::read_to_string(&path).unwrap().as_str(), files()), ("new", 1));
}

#[test]
fn an_unfinished_secret_is_nowhere_on_disk() {
    let folder = tempfile::tempdir().unwrap();
    let mut secret = Staged::secret(&folder.path().join("secret")).unwrap();
    secret.write_all(&[7; 200_000]).unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    secret.commit().unwrap();
    assert_eq!(fs::read(folder.path().join("secret")).unwrap(), [7; 200_000]);
}

#[test]
fn a_failed_commit_takes_back_the_new_files() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second] = ["first", "second"].map(|name| folder.path().join(name));
    let outputs = vec![Staged::secret(&first).unwrap(), Staged::secret(&second).unwrap()];
    fs::write(&second, "came first").unwrap();
    assert!(Staged::commit_all(outputs).is_err());
    assert!(!first.exists());
}

#[test]
fn a_new_folder_stays_only_if_it_was_filled() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("a/b");
    drop(create_folder(&folder).unwrap());
    assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
    let made = create_folder(&folder).unwrap();
    staged(&folder.join("z"), "kept").commit().unwrap();
    drop(made);
    assert!(folder.join("z").exists());
}

#[cfg(unix)]
#[test]
fn free_space_is_checked_before_the_folder_exists() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("a/b");
    check_free_space(&folder, 1).unwrap();
    let message = check_free_space(&folder, 1 << 60).unwrap_err().to_string();
    assert!(message.contains("free space: the files need 1073741824.0 GiB"), "{message}");
}

/// The test runs itself again as the process that gets the signal.
#[cfg(unix)]
#[test]
fn a_signal_removes_hidden_files_and_new_folders() {
    use std::os::unix::process::ExitStatusExt;

    const FOLDER: &str = "FERROFHE_TEST_SIGNALLED_FOLDER";
    if let Some(folder) = std::env::var_os(FOLDER) {
        clean_up_on_signals().unwrap();
        let _made = create_folder(folder.as_ref()).unwrap();
        let _draft = Draft::hidden(folder.as_ref(), false).unwrap();
        signal_hook::low_level::raise(libc::SIGTERM).unwrap();
        return std::thread::sleep(std::time::Duration::from_secs(30));
    }
    let root = tempfile::tempdir().unwrap();
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child.arg("a_signal_removes_hidden_files").env(FOLDER, root.path().join("a/b"));
    assert_eq!(child.output().unwrap().status.signal(), Some(libc::SIGTERM));
    assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
}
