//! Compiles `proto/` with protox, so that a build needs no protoc.

use std::{collections::BTreeSet, env, error::Error, fs, path::PathBuf};

use prost::Message;
use prost_types::FileDescriptorSet;

const PACKAGE: &str = "loadcast.v1";
/// Other programs' protocols.
const FOREIGN: &str = "src/integrations/proto";
const CODEC: &str = "crate::proto::bounded::BoundedCodec";

/// The codec finds a request's fields by its name.
fn with_type_names() -> tonic_prost_build::Config {
    let mut config = tonic_prost_build::Config::new();
    config.enable_type_names();
    config
}

/// The messages that only the server builds. They are marked non-exhaustive, so that they can gain
/// fields.
fn reply_messages(api: &FileDescriptorSet) -> Vec<String> {
    let messages: Vec<_> = api
        .file
        .iter()
        .filter(|file| file.package() == PACKAGE)
        .flat_map(|file| &file.message_type)
        .collect();
    let path = |name: &str| format!(".{PACKAGE}.{name}");
    let mut sent: BTreeSet<String> = messages
        .iter()
        .map(|message| path(message.name()))
        .filter(|name| name.ends_with("Request"))
        .collect();
    for _ in &messages {
        let fields = messages
            .iter()
            .filter(|message| sent.contains(&path(message.name())))
            .flat_map(|message| &message.field);
        let used: Vec<String> = fields.map(|field| field.type_name().to_owned()).collect();
        sent.extend(used);
    }
    messages
        .iter()
        .map(|message| path(message.name()))
        .filter(|name| !sent.contains(name))
        .collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut files = fs::read_dir("proto/loadcast/v1")?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    files.sort();
    let api = protox::compile(files, ["proto"])?;
    fs::write(out.join("api.bin"), api.encode_to_vec())?;

    let mut public = tonic_prost_build::configure()
        .build_server(false)
        .build_transport(false)
        .btree_map(".");
    for message in reply_messages(&api) {
        public = public.message_attribute(message, "#[non_exhaustive]");
    }
    public
        .enum_attribute(".", "#[non_exhaustive]")
        .compile_fds_with_config(api.clone(), with_type_names())?;

    // The server traits stay private, since every new call would break an outside implementation.
    fs::create_dir_all(out.join("server"))?;
    tonic_prost_build::configure()
        .build_client(false)
        .codec_path(CODEC)
        .extern_path(format!(".{PACKAGE}"), "crate::proto")
        .out_dir(out.join("server"))
        .compile_fds(api)?;

    println!("cargo::rerun-if-changed={FOREIGN}");
    fs::create_dir_all(out.join("foreign"))?;
    let foreign = protox::compile(
        [
            "envoy.proto",
            "keda.proto",
            "otlp.proto",
            "remote_read.proto",
        ],
        [FOREIGN],
    )?;
    fs::write(out.join("foreign/all.bin"), foreign.encode_to_vec())?;
    tonic_prost_build::configure()
        .build_client(false)
        .codec_path(CODEC)
        .out_dir(out.join("foreign"))
        .compile_fds_with_config(foreign, with_type_names())?;
    Ok(())
}
