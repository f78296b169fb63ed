//! Legal HTTP that is rarely seen.

use std::io::Read;

use flate2::{
    Compression,
    read::{DeflateEncoder, GzEncoder, ZlibEncoder},
};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{PASSWORD, PATIENCE, Server, start};

fn all(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    all(GzEncoder::new(bytes.as_ref(), Compression::fast()))
}

/// Sends `request`, closes the sending side, and returns all that comes back.
async fn half_closed(server: &Server, request: impl AsRef<[u8]>) -> String {
    let mut stream = TcpStream::connect(server.address()).await.unwrap();
    stream.write_all(request.as_ref()).await.unwrap();
    stream.shutdown().await.unwrap();
    let mut answer = String::new();
    tokio::time::timeout(PATIENCE, stream.read_to_string(&mut answer)).await.unwrap().unwrap();
    answer
}

#[tokio::test]
async fn compressed_bodies_are_decoded_on_every_kind_of_route() {
    let (deployment, server) = start().await;
    let org = deployment.org("enterprise").await;
    let key = deployment.key(&org, "full_access").await;
    let question = json!({ "token": key.secret, "action": "emails:send" }).to_string();
    let (plain, level) = (question.as_bytes(), Compression::fast());
    let zlib = all(ZlibEncoder::new(plain, level));
    for (coding, body) in [
        ("gzip", gzip(plain)),
        ("X-GZIP", [gzip(&plain[..9]), gzip(&plain[9..])].concat()),
        ("deflate", zlib.clone()),
        ("deflate", all(DeflateEncoder::new(plain, level))),
        ("deflate, gzip", gzip(zlib)),
        ("identity", plain.to_vec()),
        ("UTF-8", plain.to_vec()),
    ] {
        let reply = server.service.header("content-encoding", coding);
        assert_eq!(reply.post_raw("/authorize", body).await.expect(200)["allowed"], true);
    }

    let zipped = server.anonymous().header("content-encoding", "gzip");
    let admin = zipped.bearer(&key.secret);
    let made = admin.post_raw("/v1/api-keys", gzip(r#"{"name": "Zipped"}"#)).await.expect(201);
    let rotate = format!("/v1/api-keys/{}/rotate", made["id"].as_str().unwrap());
    admin.post_raw(&rotate, gzip(r#"{"grace_seconds": 5}"#)).await.expect(200);
    admin.post_raw(&rotate, "").await.expect(200);
    let evaluation = json!({
        "subject": { "type": "key", "id": key.id },
        "action": { "name": "emails:read" },
        "resource": { "type": "org", "id": org },
    });
    let service =
        zipped.bearer(&deployment.service_token).header("content-type", "application/json");
    let reply = service.post_raw("/access/v1/evaluation", gzip(evaluation.to_string())).await;
    assert_eq!(reply.expect(200)["decision"], true);
}

#[tokio::test]
async fn a_body_that_cannot_be_decoded_within_the_limit_is_told_why() {
    let (_deployment, server) = start().await;
    let send = async |coding, body: Vec<u8>| {
        server.service.header("content-encoding", coding).post_raw("/authorize", body).await
    };
    let padded = |length: usize| {
        let question = r#"{"action": "emails:send"}"#;
        gzip(question.to_owned() + &" ".repeat(length - question.len()))
    };
    send("gzip", padded(64 << 10)).await.expect(200);
    for length in [(64 << 10) + 1, 4 << 20] {
        send("gzip", padded(length)).await.expect_error(413, "payload_too_large");
    }
    let whole = padded(100);
    for (coding, body) in
        [("gzip", &whole[..whole.len() - 4]), ("gzip", b"{}"), ("identity", &whole)]
    {
        let error = send(coding, body.to_vec()).await.expect_error(400, "bad_request");
        assert!(error["message"].as_str().unwrap().contains("gzip"), "{error}");
    }
    for coding in ["br", "zstd", "gzip, br", "gzip, gzip, gzip"] {
        let reply = send(coding, whole.clone()).await;
        assert_eq!(reply.header("accept-encoding"), "gzip, deflate");
        reply.expect_error(415, "unsupported_media_type");
    }
}

#[tokio::test]
async fn rare_forms_of_a_request_are_answered_after_a_half_close() {
    let (deployment, server) = start().await;
    // Signing in takes long enough for the server to see the close before it has an answer.
    let user = deployment.user(&[]).await;
    let body = json!({ "email": user.email, "password": PASSWORD }).to_string();
    let sized = format!("content-length: {}\r\n\r\n{body}", body.len());
    let start = "POST /v1/sessions HTTP/1.1\r\nhost: x\r\n";
    let chunked = format!("{:x};a=b\r\n{body}\r\n0\r\nx-sum: 1\r\n\r\n", body.len());
    let zipped = gzip(&body);
    let coded = format!("{start}transfer-encoding: gzip, chunked\r\n\r\n{:x}\r\n", zipped.len());
    let requests = [
        format!("{start}{sized}"),
        format!("\r\n{start}{sized}"),
        format!("{start}expect: 100-Continue\r\n{sized}"),
        format!("{start}connection: upgrade\r\nupgrade: h2c\r\n{sized}"),
        format!("{start}transfer-encoding: Chunked\r\n\r\n{chunked}"),
        format!("POST /v1/sessions HTTP/1.0\r\n{sized}"),
        format!("POST http://a/v1/sessions/ HTTP/1.1\r\nhost: x\r\norigin: http://a\r\n{sized}"),
    ];
    let coded = [coded.as_bytes(), &zipped, b"\r\n0\r\n\r\n"].concat();
    for request in requests.map(String::into_bytes).into_iter().chain([coded]) {
        let answer = half_closed(&server, &request).await;
        assert!(answer.contains("201 Created"), "{}: {answer}", request.escape_ascii());
    }

    let pipelined = format!("{start}{sized}HEAD /healthz HTTP/1.1\r\nhost: x\r\n\r\n");
    let answers = half_closed(&server, pipelined).await;
    assert!(answers.contains("201 Created") && answers.contains("200 OK"), "{answers}");
    let cut = half_closed(&server, format!("{start}content-length: 9\r\n\r\n{{")).await;
    assert!(cut.contains("400 Bad Request") && cut.contains("cut short"), "{cut}");
    let large = format!("{start}expect: 100-continue\r\ncontent-length: 99999\r\n\r\n");
    assert!(half_closed(&server, large).await.starts_with("HTTP/1.1 413"));
    for target in ["OPTIONS *", "CONNECT x:1"] {
        let answer = half_closed(&server, format!("{target} HTTP/1.1\r\nhost: x\r\n\r\n")).await;
        assert!(answer.contains("not_found"), "{answer}");
    }
}

#[tokio::test]
async fn a_head_may_have_exactly_32_kib_and_100_headers() {
    let (_deployment, server) = start().await;
    let line = "GET /healthz HTTP/1.1\r\n";
    let sized = |bytes: usize| format!("{line}a: {}\r\n\r\n", "x".repeat(bytes - line.len() - 7));
    let counted = |headers: usize| format!("{line}{}\r\n", "a: b\r\n".repeat(headers));
    for (head, status) in [
        (sized(32 << 10), "200"),
        (sized((32 << 10) + 1), "431"),
        (sized(48 << 10), "431"),
        (counted(100), "200"),
        (counted(101), "431"),
    ] {
        assert_eq!(&half_closed(&server, &head).await[9..12], status, "{} bytes", head.len());
    }
}
