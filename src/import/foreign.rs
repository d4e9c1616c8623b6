//! The kinds of file that are not read, each with the way to one that is.

/// What a file starts with, and what to tell its owner.
const KINDS: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", WORKBOOK),
    (b"\xd0\xcf\x11\xe0", WORKBOOK),
    (b"\xff\xfe\0\0", UTF_32),
    (b"\0\0\xfe\xff", UTF_32),
    (
        b"PAR1\x15",
        "it is Parquet; write it as CSV, as with pandas.read_parquet(FILE).to_csv(NEW, index=False)",
    ),
    (
        b"ARROW1",
        "it is Arrow or Feather; write it as CSV, as with pandas.read_feather(FILE).to_csv(NEW, index=False)",
    ),
    (b"Obj\x01", "it is Avro; write it as CSV or as JSON lines"),
    (b"\x89HDF", "it is HDF5; write the table as CSV"),
    (
        b"\x93NUMPY",
        "it is a NumPy array; write it as text, as with numpy.savetxt",
    ),
    (
        b"SQLite format 3",
        "it is an SQLite database; pipe in what `sqlite3 -csv -header FILE QUERY` prints",
    ),
    (
        b"RRD\0",
        "it is a round-robin database; pipe in what `rrdtool fetch FILE AVERAGE` prints",
    ),
    (
        b"\x96\xd5",
        "it is one of sysstat's own files; pipe in what `sadf -d FILE` prints",
    ),
    (
        b"\x28\xb5\x2f\xfd",
        "it is compressed with zstd; pipe in what `zstdcat FILE` prints",
    ),
    (
        b"\xfd7zXZ",
        "it is compressed with xz; pipe in what `xzcat FILE` prints",
    ),
    (
        b"BZh91AY",
        "it is compressed with bzip2; pipe in what `bzcat FILE` prints",
    ),
    (b"7z\xbc\xaf", "it is a 7z archive; unpack it"),
    (b"%PDF-", "it is a PDF; export the data itself as CSV"),
    (b"<?xml", "it is XML; export the data as CSV or JSON"),
    (
        b"loadcast backup\n",
        "it is a backup; use `loadcast restore`",
    ),
];
const WORKBOOK: &str = "it is a workbook or a zip archive; save the sheet as CSV";
const UTF_32: &str = "it is UTF-32; save it as UTF-8";

pub fn advice_for(start: &[u8]) -> Option<&'static str> {
    let kind = KINDS.iter().find(|(mark, _)| start.starts_with(mark));
    kind.map(|(_, advice)| *advice)
}
