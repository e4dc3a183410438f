//! Each format reads what it writes, and a damaged file is an error.

use std::fs;

use crate::support::Folder;

const DATA: &str = "name,count,x,z\n\"a,b\",1,0.1,3-4i\nθ,-2,-inf,-0+0.5i\n";
const FORMATS: [&str; 9] = ["csv", "csv.gz", "tsv", "txt", "npy", "npz", "parquet", "arrow", "arrows"];

fn written(format: &str) -> Vec<u8> {
    let folder = Folder::with("data.csv", DATA);
    folder.numlift(&format!("run w=2*z data.csv --keep -o out.{format}")).ok();
    fs::read(folder.path(&format!("out.{format}"))).unwrap()
}

#[test]
fn every_format_makes_the_round_trip_whatever_its_name() {
    let expected = "name,count,x,z,w,result\n\"a,b\",1,0.1,3-4i,6-8i,1.1\nθ,-2,-inf,-0+0.5i,-0+1i,-inf\n";
    for format in FORMATS {
        let bytes = written(format);
        let folder = Folder::with("nameless", &bytes);
        assert_eq!(folder.numlift("run count+x nameless --keep").ok(), expected, "{format}");
        let printed = folder.piped("run 'w - mean(count)' -", bytes).ok();
        assert_eq!(printed, "result\n6.5-8i\n0.5+1i\n", "{format}");
    }
}

#[test]
fn a_file_that_is_cut_short_is_an_error() {
    for format in ["csv.gz", "npy", "npz", "parquet", "arrow"] {
        let bytes = written(format);
        for length in [12, bytes.len() / 2, bytes.len() - 3] {
            Folder::with("cut", &bytes[..length]).numlift("run x cut").fails(&["cut"]);
            Folder::new().piped("run x -", &bytes[..length]).fails(&["standard input"]);
        }
    }
}

#[test]
fn an_arrow_footer_that_claims_too_much_is_not_believed() {
    let mut bytes = written("arrow");
    let (rest, end) = bytes.split_at(bytes.len() - 10);
    let footer = &rest[rest.len() - u32::from_le_bytes(end.as_chunks().0[0]) as usize..];
    let block = arrow_ipc::root_as_footer(footer).unwrap().recordBatches().unwrap().get(0).0;
    let at = bytes.windows(block.len()).rposition(|window| window == block).unwrap();
    bytes[at + 16..at + 24].copy_from_slice(&(1_u64 << 46).to_le_bytes());
    Folder::with("huge", bytes).numlift("run x huge").fails(&["damaged"]);
}

#[test]
fn a_damaged_file_never_crashes_the_command() {
    for format in ["npy", "npz", "parquet", "arrow", "arrows"] {
        let bytes = written(format);
        for at in (8..bytes.len()).step_by(bytes.len() / 40) {
            let mut damaged = bytes.clone();
            damaged[at] ^= 0xa5;
            let outcome = Folder::with("damaged", damaged).numlift("run x+z damaged --keep --backend scalar");
            assert!(matches!(outcome.status, Some(0 | 1)), "{format} at {at}: {}", outcome.stderr);
        }
    }
}

#[test]
fn an_arrow_stream_must_end_as_it_should() {
    let bytes = written("arrows");
    let read = |bytes: &[u8]| {
        [Folder::with("cut", bytes).numlift("run x cut"), Folder::new().piped("run x -", bytes)]
    };
    for missing in (1..8).chain([9, 16]) {
        read(&bytes[..bytes.len() - missing]).into_iter().for_each(|outcome| outcome.fails(&[]));
    }
    for outcome in read(&bytes[..bytes.len() - 8]) {
        outcome.fails(&["no end marker"]);
    }
    read(&bytes.repeat(2)).into_iter().for_each(|outcome| outcome.fails(&["follow the end"]));
}
