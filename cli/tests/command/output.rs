//! Nothing is lost: files are replaced whole, and kept cells stay as they were.

use std::io::{BufRead, BufReader};

use crate::support::{Folder, Outcome, counting, numlift, over};

#[test]
fn the_extension_chooses_the_delimiter() {
    let folder = Folder::with("data.csv", "a b,x\n,1\n");
    for (name, text) in [
        ("out.csv", "a b,x,y\n,1,2\n"),
        ("out.TSV", "a b\tx\ty\n\t1\t2\n"),
        ("out.txt", "\"a b\" x y\n\"\" 1 2\n"),
    ] {
        assert_eq!(folder.numlift(&format!("run y=2*x data.csv --keep -o {name}")).ok(), "");
        assert_eq!(folder.text(name), text);
    }
}

#[test]
fn kept_cells_pass_through_as_they_were() {
    let data = "id;note;x\n007;\"a, \"\"b\"\"\nc\";1,50\n1e3; café ;+2\n";
    let kept = "id,note,x,result\n007,\"a, \"\"b\"\"\nc\",\"1,50\",3\n1e3, café ,+2,4\n";
    assert_eq!(over(data, "2*x --keep").ok(), kept);
    assert_eq!(over(b"a,x\ncaf\xe9,1\n", "x --keep").warns(&["--encoding"]), "a,x,result\ncafé,1,1\n");
}

#[test]
fn a_result_that_is_named_like_a_kept_column() {
    assert_eq!(over("x,y\n1,2\n", "x=x+y --keep").warns(&["`x`"]), "x,y\n3,2\n");
    assert_eq!(over("result\n1\n", "2*result --keep").ok(), "result,result_2\n1,2\n");
}

#[test]
fn text_that_a_spreadsheet_would_run_stays_text() {
    let data = "=A1,x\n=1+1,-1\n@SUM(A1),+2\n-2+3+cmd|x,3\n+A1,4\n-,5\n";
    let safe = "'=A1,x,result\n'=1+1,-1,0\n'@SUM(A1),+2,0\n'-2+3+cmd|x,3,0\n'+A1,4,0\n-,5,0\n";
    assert_eq!(over(data, "x-x --keep").warns(&["5 cells", "--verbatim"]), safe);
    assert_eq!(
        over(data, "x-x --keep --verbatim").ok(),
        safe.replace("'@SUM(A1)", "\"@SUM(A1)\"").replace('\'', "")
    );
}

#[test]
fn the_output_may_name_the_input() {
    let folder = Folder::with("data.csv", counting(200_000));
    folder.numlift("run 'y = x - max(x)' data.csv --keep -o data.csv").ok();
    let expected: String = (0..200_000).map(|row| format!("{row},{}\n", row - 199_999)).collect();
    assert!(folder.text("data.csv") == format!("x,y\n{expected}"));
    assert_eq!(folder.names(), ["data.csv"]);
}

#[test]
fn an_error_leaves_the_earlier_file_whole() {
    for name in ["out.csv", "out.npy", "out.npz", "out.parquet", "out.arrow"] {
        let folder = Folder::with("data.csv", counting(200_000) + "oops\n").and(name, "earlier");
        folder.numlift(&format!("run x data.csv -o {name}")).fails(&["oops"]);
        assert_eq!(folder.text(name), "earlier");
        assert_eq!(folder.names(), ["data.csv", name]);
    }
    numlift("run 1 -o absent/out.csv").fails(&["cannot write absent/out.csv"]);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let mut child = Folder::new().command("run x --range x=0:1:1e12").current_dir(".").spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "result");
    Outcome::new("run", child.wait_with_output().unwrap()).ok();
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    for format in ["csv", "npy", "npz", "parquet", "arrow"] {
        numlift(&format!("run x --range x=0:1:9 -o /dev/full --format {format}")).fails(&["No space left"]);
    }
}

#[test]
fn the_null_device_takes_output_and_gives_no_input() {
    let (folder, null) = (Folder::new(), if cfg!(windows) { "NUL" } else { "/dev/null" });
    assert_eq!(folder.numlift(&format!("run 1 -o {null}")).ok(), "");
    folder.numlift(&format!("run x {null}")).fails(&["empty"]);
    assert!(folder.names().is_empty());
}

#[cfg(unix)]
#[test]
fn a_replaced_file_keeps_its_permissions_and_its_links() {
    use std::fs;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::with("real.csv", "earlier");
    fs::set_permissions(folder.path("real.csv"), fs::Permissions::from_mode(0o600)).unwrap();
    symlink("real.csv", folder.path("link.csv")).unwrap();
    folder.numlift("run 1 -o link.csv").ok();
    assert_eq!(folder.text("real.csv"), "result\n1\n");
    assert_eq!(fs::metadata(folder.path("real.csv")).unwrap().permissions().mode() & 0o777, 0o600);
}
