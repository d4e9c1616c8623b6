//! Tokens, TLS and client certificates.

use std::{fs, path::Path};

use loadcast::{client::Options, proto::*};
use prost::Message;
use tonic::Code;

use crate::{certificates::Authority, harness::*};

pub const READER: &str = "reader-0123456789abcdef";
pub const WRITER: &str = "writer-0123456789abcdef";
pub const ADMIN: &str = "admin-0123456789abcdef";

pub async fn guarded(flags: &[&str]) -> Server {
    let folder = tempfile::tempdir().unwrap();
    let tokens = folder.path().join("tokens");
    fs::write(
        &tokens,
        format!("read {READER}\nwrite {WRITER}\nadmin {ADMIN}\n"),
    )
    .unwrap();
    Server::in_folder(
        folder,
        &[
            &["--log-level", "debug", "--tokens", tokens.to_str().unwrap()],
            flags,
        ]
        .concat(),
    )
    .await
}

/// The code that an empty request to `path` is answered with.
pub async fn knock(server: &Server, path: &str, token: Option<&str>) -> Code {
    let mut grpc = tonic::client::Grpc::new(channel(&server.address));
    let mut request = tonic::Request::new(());
    token.map(|token| {
        request
            .metadata_mut()
            .insert("authorization", format!("Bearer {token}").parse().unwrap())
    });
    grpc.ready().await.unwrap();
    let reply = grpc
        .server_streaming::<(), (), _>(
            request,
            path.parse().unwrap(),
            tonic_prost::ProstCodec::default(),
        )
        .await;
    reply.map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test]
async fn every_call_of_the_api_takes_its_right_and_no_token_is_logged() {
    let server = guarded(&[]).await;
    let api = prost_types::FileDescriptorSet::decode(
        &include_bytes!(concat!(env!("OUT_DIR"), "/api.bin"))[..],
    )
    .unwrap();
    for service in api.file.iter().flat_map(|file| &file.service) {
        for method in service.method.iter().map(|method| method.name()) {
            let path = format!("/loadcast.v1.{}/{method}", service.name());
            let holder = match method {
                "Observe" | "Record" | "RecordCacheRequests" | "Train" => WRITER,
                "DeleteSeries" | "PutEvent" | "DeleteEvent" | "Backup" | "Merge" => ADMIN,
                _ => READER,
            };
            for token in [None, Some("nobody-0123456789abcdef")] {
                assert_eq!(
                    knock(&server, &path, token).await,
                    Code::Unauthenticated,
                    "{path}"
                );
            }
            for token in [READER, WRITER, ADMIN] {
                let code = knock(&server, &path, Some(token)).await;
                assert_eq!(
                    [Code::PermissionDenied, Code::Unauthenticated].contains(&code),
                    ![holder, ADMIN].contains(&token),
                    "{path} {token}"
                );
            }
        }
    }
    assert_eq!(is_serving(&server.address, "").await, Some(true));
    assert_eq!(
        knock(
            &server,
            "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
            None
        )
        .await,
        Code::Unauthenticated
    );
    for (token, status) in [("", 401), (WRITER, 403), (READER, 200)] {
        assert_eq!(
            http(
                server.port(),
                "GET /metrics",
                &[&format!("Authorization: bearer {token}")],
                b""
            )
            .await
            .0,
            status
        );
    }
    assert!(!server.log().contains("0123456789abcdef"));
}

#[tokio::test]
async fn subcommands_present_tokens_and_a_changed_file_takes_effect() {
    let server = guarded(&[]).await;
    let table = format!("time,cpu\n{},0.5\n", T0 / 1000);
    Output::of(&mut server.command(&["import", "-"]), table.as_bytes())
        .fails_with(&["write right"]);
    Output::of(
        server
            .command(&["import", "-"])
            .env("LOADCAST_TOKEN", WRITER),
        table.as_bytes(),
    )
    .ok();
    let file = server.path("token");
    fs::write(&file, format!("{READER}\n")).unwrap();
    let forecast = || server.run(&["forecast", "--token-file", file.to_str().unwrap()]);
    forecast().ok();
    fs::write(server.path("tokens"), format!("admin {ADMIN}\n")).unwrap();
    eventually("the token is revoked", async || {
        forecast().stderr.contains("not known").then_some(())
    })
    .await;
}

#[test]
fn listening_beyond_loopback_without_authentication_takes_a_flag() {
    let folder = tempfile::tempdir().unwrap();
    run(&[
        "serve",
        "--listen",
        "0.0.0.0:0",
        "--data-dir",
        folder.path().to_str().unwrap(),
    ])
    .fails_with(&["--allow-unauthenticated"]);
}

fn install(authority: &Authority, folder: &Path, name: &str) -> [String; 2] {
    let (certificate, key) = authority.issue();
    [("crt", certificate), ("key", key)].map(|(ending, pem)| {
        let path = folder.join(format!("{name}.{ending}"));
        fs::write(&path, pem).unwrap();
        path.to_str().unwrap().to_owned()
    })
}

#[tokio::test]
async fn tls_admits_only_known_clients_and_picks_up_a_renewed_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let first = Authority::new("first");
    let second = Authority::new("second");
    let clients = Authority::new("clients");
    let [certificate, key] = install(&first, folder.path(), "server");
    let clients_file = clients.save(&folder.path().join("clients.pem"));
    let health = format!("127.0.0.1:{}", free_port());
    let flags = [
        "--tls-cert",
        &certificate,
        "--tls-key",
        &key,
        "--tls-client-ca",
        &clients_file,
        "--client-cert-rights",
        "read",
        "--health-listen",
        &health,
    ];
    let server = Server::in_folder(folder, &flags).await;
    let trusted = first.save(&server.path("ca.pem"));
    let [own, own_key] = install(&clients, server.folder.path(), "own");
    let [stranger, stranger_key] = install(&second, server.folder.path(), "stranger");
    let list = |flags: &[&str]| server.run(&[&["series", "--ca-cert", &trusted], flags].concat());
    list(&["--client-cert", &own, "--client-key", &own_key]).ok();
    list(&["--client-cert", &stranger, "--client-key", &stranger_key])
        .fails_with(&["cannot reach"]);
    list(&[]).fails_with(&["cannot reach"]);
    server.run(&["series"]).fails_with(&["cannot reach"]);
    assert_eq!(is_serving(&health, "").await, Some(true));

    install(&second, server.folder.path(), "server");
    let (pem, key) = clients.issue();
    let options = Options::default()
        .authorities(fs::read(second.save(&server.path("ca.pem"))).unwrap())
        .identity(pem, key);
    let client = options.client(&server.address).unwrap();
    eventually("the new certificate is served", async || {
        client
            .series()
            .list_series(ListSeriesRequest::default())
            .await
            .ok()
    })
    .await;
    assert_refused(
        client.ingest().record(RecordRequest::default()).await,
        Code::Unauthenticated,
        &["write right"],
    );
}
