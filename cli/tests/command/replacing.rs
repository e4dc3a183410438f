//! A run neither destroys its input nor reads its own output.

use crate::support::Folder;

#[test]
fn an_input_is_replaced_only_if_all_of_it_is_carried_over() {
    for (content, line) in [
        ("v,w\n3,1\n", "2*v in.csv"),
        ("v,w\n3,1\n", "v=2*v in.csv --keep"),
        ("v,w\n3,1\n", "2*v v=in.csv --keep"),
        ("v,w\n3,1\n", "2*a in.csv --keep --columns a,b"),
        ("v,w\n3,1\n", "2*v ./in.csv --keep --format parquet"),
        ("v\n3\n", "v[0] --table v=in.csv --keep"),
        ("# Bench 4\nv,w\n3,1\n", "2*v in.csv --keep"),
        ("v,w\nV,A\n3,1\n", "2*v in.csv --keep"),
        ("v,w\n3,1\n# a pause\n5,2\n", "2*v in.csv --keep"),
        ("v w\n3 1 # first\n5 2\n", "2*v in.csv --keep"),
        ("v,w\n3,1\nthe end\n", "2*v in.csv --keep"),
        ("6*7\n", "-f in.csv --keep"),
    ] {
        let folder = Folder::with("in.csv", content);
        folder.numlift(&format!("run {line} -o in.csv")).fails(&["would lose", "--overwrite"]);
        assert_eq!(folder.text("in.csv"), content);
        assert_eq!(folder.numlift(&format!("run {line} -o in.csv --overwrite")).status, Some(0), "{line}");
        assert_ne!(std::fs::read(folder.path("in.csv")).unwrap(), content.as_bytes());
    }
    Folder::with("in.svg", "v\n1\n2\n").numlift("plot v in.svg -o in.svg").fails(&["--overwrite"]);
}

mod descriptors {
    use std::fs::{File, OpenOptions};

    use crate::support::{Folder, Outcome};

    const STDOUT: &[&str] = if cfg!(unix) { &["/dev/stdout", "/dev/fd/1"] } else { &["/dev/stdout"] };

    fn appending(folder: &Folder, line: &str, name: &str) -> Outcome {
        let file = OpenOptions::new().append(true).open(folder.path(name)).unwrap();
        Outcome::new(line, folder.command(line).stdout(file).output().unwrap())
    }

    #[test]
    fn an_input_is_known_through_a_link_and_on_standard_input() {
        let folder = Folder::with("in.csv", "v\n3\n");
        std::fs::hard_link(folder.path("in.csv"), folder.path("twin.csv")).unwrap();
        folder.numlift("run 2*v in.csv -o twin.csv").fails(&["--overwrite"]);
        #[cfg(unix)]
        {
            std::os::unix::fs::symlink("in.csv", folder.path("link.csv")).unwrap();
            folder.numlift("run 2*v in.csv -o link.csv").fails(&["--overwrite"]);
        }
        let (line, input) = ("run 2*v - -o in.csv", File::open(folder.path("in.csv")).unwrap());
        Outcome::new(line, folder.command(line).stdin(input).output().unwrap()).fails(&["--overwrite"]);
    }

    #[test]
    fn a_descriptor_that_appends_loses_nothing() {
        for path in STDOUT {
            let folder = Folder::with("log", "earlier\n");
            appending(&folder, &format!("run 1 -o {path}"), "log").ok();
            assert_eq!(folder.text("log"), "earlier\nresult\n1\n");
        }
    }

    #[test]
    fn a_run_never_reads_its_own_output() {
        let folder = Folder::with("in.csv", "v\n3\n");
        let named = STDOUT.iter().map(|path| format!("run v in.csv --keep --overwrite -o {path}"));
        for line in named.chain(["run v in.csv".into()]) {
            appending(&folder, &line, "in.csv").fails(&["what it writes"]);
            assert_eq!(folder.text("in.csv"), "v\n3\n");
        }
    }
}
