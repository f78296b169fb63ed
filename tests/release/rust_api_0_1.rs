//! A program written against release 0.1, which uses all of its documented Rust API.
//!
//! Never edit this file: if it stops compiling or passing, so do users' programs. For that reason
//! it shares no code with the other tests. A later release gets a file of its own.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    error::Error,
    fmt::{Debug, Display},
    fs,
    hash::Hash,
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
    process::{Child, Command},
    time::Duration,
};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{ConnectInfo, FromRequestParts},
    http::{HeaderMap, Request, StatusCode},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use sendry_authz::{
    ApiError, Authorized, Authz, AuthzLayer, DatabaseOptions, Delivery, Engine, EngineOptions,
    Facts, InvalidValue, Location, Mode, Obligations, OrgId, Principal, PrincipalKind, Remote,
    RemoteError, Scope, StartError, TrustedProxies,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use smol_str::SmolStr;
use tempfile::TempDir;
use tower::{Layer, Service, ServiceExt};

/// Compiles only while each type has the traits.
macro_rules! implement {
    ([$($bound:tt)+]: $($type:ty),+) => {
        const _: () = {
            const fn holds<T: $($bound)+>() {}
            $(holds::<$type>();)+
        };
    };
}

implement!([Debug + Clone + Send + Sync + Unpin + 'static]:
    ApiError, Authorized, Authz<Router>, AuthzLayer, DatabaseOptions, Delivery, Engine,
    EngineOptions, Facts, InvalidValue, Location, Mode, Obligations, OrgId, Principal,
    PrincipalKind, Remote, Scope, TrustedProxies);
implement!([Error + Send + Sync + 'static]: ApiError, InvalidValue, RemoteError, StartError);
implement!([Eq + Serialize + DeserializeOwned]:
    ApiError, Delivery, Mode, Obligations, OrgId, Principal, PrincipalKind, Scope);
implement!([utoipa::ToSchema]:
    ApiError, Delivery, Mode, Obligations, OrgId, Principal, PrincipalKind, Scope);
implement!([Eq]: InvalidValue, Location);
implement!([Copy]: Delivery, Mode, PrincipalKind, Scope);
implement!([Ord + Hash + Display + std::str::FromStr<Err = InvalidValue>]: Mode, OrgId, Scope);
implement!([Default]: Facts, Location, TrustedProxies);
implement!([From<std::io::Error>]: StartError);
implement!([FromRequestParts<(), Rejection = ApiError>]: Authorized);
implement!([Service<Request<Body>, Response = Response, Error = Infallible, Future: Send>]:
    Authz<Router>);

fn binary(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sendry-authz"));
    command.args(arguments.split(' ')).current_dir(folder).env_clear();
    command
}

fn run(folder: &Path, arguments: &str) -> Value {
    let output = binary(folder, arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap_or_default()
}

/// A folder with policies and a database, and the one key in that.
fn set_up() -> (TempDir, Value) {
    let folder = TempDir::new().unwrap();
    run(folder.path(), "init .");
    run(folder.path(), "org create --id org_acme --name Acme --plan pro");
    let key = "key create --org org_acme --name Mail --mode test --allowed-ips 198.51.100.7";
    let key = run(folder.path(), key);
    (folder, key)
}

async fn describe(caller: Authorized) -> Result<String, ApiError> {
    let Principal { kind, id, org_id, scope, mode, .. } = caller.principal();
    let Obligations { delivery, verify_domain, extra, .. } = caller.obligations();
    let _: (&SmolStr, &OrgId, &bool, &BTreeMap<String, Value>) = (id, org_id, verify_domain, extra);
    let kind = match kind {
        PrincipalKind::Key => "key",
        PrincipalKind::User => "user",
        _ => "other",
    };
    let (action, request_id, stale): (&str, &str, bool) =
        (caller.action(), caller.request_id(), caller.is_stale());

    let facts = Facts::new().org_id("org_acme").context("domain_verified", false);
    let again: Authorized = caller.ask_again(facts).await?;
    assert_eq!(again.principal(), caller.principal());
    caller.ask("api_keys:read", Facts::new().key_id(id)).await?;
    let foreign = caller.ask_again(Facts::new().org_id(String::from("org_other"))).await;
    assert_eq!(foreign.unwrap_err().code, "not_found");
    let transfer = Facts::default().key_id(id).target_org_id("org_other");
    assert_eq!(caller.ask("api_keys:transfer", transfer).await.unwrap_err().code, "session_required");

    let delivery = delivery.as_str();
    Ok(format!("{kind} {org_id} {scope} {mode} {delivery} {verify_domain} {action} {request_id} {stale}"))
}

async fn protects_a_service(layer: AuthzLayer, key: &Value) {
    let layer = layer.trusted_proxies("10.0.0.0/8".parse().unwrap());
    let by_table = Router::new()
        .route("/v1/emails", post(describe))
        .route("/v1/domains", post(describe));
    let by_table: Authz<Router> = layer.layer(by_table);
    let app = Router::new()
        .route("/resend", get(describe).route_layer(layer.action("emails:send")))
        .fallback_service(by_table);

    let call = async |method: &str, path: &str, token: &str, facts: Facts| {
        let request = Request::builder()
            .method(method)
            .uri(path)
            .header("authorization", format!("Bearer {token}"))
            .header("x-forwarded-for", "198.51.100.7")
            .header("x-request-id", "r1")
            .extension(ConnectInfo(SocketAddr::from(([10, 0, 0, 1], 4000))))
            .extension(facts);
        let response = app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
        let status = response.status().as_u16();
        let body = to_bytes(response.into_body(), usize::MAX).await.unwrap();
        (status, String::from_utf8(body.to_vec()).unwrap())
    };
    let token = key["key"].as_str().unwrap();
    let allowed = "key org_acme sending_access test capture false emails:send r1 false";
    assert_eq!(call("POST", "/v1/emails", token, Facts::new()).await, (200, allowed.to_owned()));
    assert_eq!(call("GET", "/resend", token, Facts::new()).await, (200, allowed.to_owned()));
    assert_eq!(call("POST", "/v1/domains", token, Facts::new()).await.0, 403);
    assert_eq!(call("POST", "/v1/emails", "sn_live_unknown", Facts::new()).await.0, 401);
    assert_eq!(call("POST", "/v1/emails", token, Facts::new().org_id("org_other")).await.0, 404);
}

#[tokio::test]
async fn the_layer_decides_in_process() {
    let (folder, key) = set_up();
    let url = format!("sqlite://{}/sendry-authz.db", folder.path().display());
    let mut options = EngineOptions::new(url.as_str());
    options.database = DatabaseOptions::new(url.clone());
    options.database.url = url;
    options.database.pool_size = 2_u32;
    options.database.timeout = Duration::from_secs(30);
    options.location = Location::under(folder.path());
    options.shadow = Some(Location { policies: None, entities: None });
    options.cache_size = 100_u64;
    options.stale_window = Duration::ZERO;
    options.usage_retention = Duration::from_secs(86_400);
    options.observer = None;

    let engine: Engine = tokio::spawn(Engine::start(options.clone())).await.unwrap().unwrap();
    assert!(engine.is_ready().await);
    let () = engine.reload();
    protects_a_service(AuthzLayer::in_process(engine.clone()), &key).await;
    let () = tokio::spawn(async move { engine.shutdown().await }).await.unwrap();

    let cause = async |options| match Engine::start(options).await.unwrap_err() {
        StartError::Policies(_) => "policies",
        StartError::Database(_) => "database",
        StartError::Thread(error) => panic!("{:?}", error.kind()),
        _ => "other",
    };
    options.location = Location::under(folder.path().join("missing"));
    assert_eq!(cause(options).await, "policies");
    assert_eq!(cause(EngineOptions::new("no URL")).await, "database");
}

struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[tokio::test]
async fn the_layer_asks_a_server() {
    let (folder, key) = set_up();
    let service = run(folder.path(), "service create --name Mail");
    let (token, log) = (service["token"].as_str().unwrap(), folder.path().join("log"));
    let mut serve = binary(folder.path(), "serve --listen 127.0.0.1:0 --database-timeout 30s");
    let _server = KillOnDrop(serve.stderr(fs::File::create(&log).unwrap()).spawn().unwrap());
    let listening = async {
        loop {
            let log = fs::read_to_string(&log).unwrap();
            match log.split_once("listening on ").and_then(|(_, rest)| rest.split_once('\n')) {
                Some((url, _)) => break url.to_owned(),
                None => tokio::time::sleep(Duration::from_millis(25)).await,
            }
        }
    };
    let url = tokio::time::timeout(Duration::from_secs(60), listening).await.unwrap();

    let remote: Remote = Remote::new(&url, token).unwrap().timeout(Duration::from_secs(60));
    protects_a_service(AuthzLayer::remote(remote), &key).await;

    let cause = |url: &str, token: &str| match Remote::new(url, token).unwrap_err() {
        RemoteError::Url => "URL",
        RemoteError::ServiceToken => "token",
        RemoteError::Tls(cause) => panic!("{}", cause as Box<dyn Error + Send + Sync>),
        _ => "other",
    };
    assert_eq!((cause("no URL", token), cause(&url, "sn_live_example")), ("URL", "token"));
}

#[test]
fn errors_keep_their_statuses_and_codes() {
    let errors = [
        (ApiError::new(StatusCode::GONE, "gone", "Gone."), 410, "gone"),
        (ApiError::bad_request("No."), 400, "bad_request"),
        (ApiError::unauthorized(String::from("No.")), 401, "unauthorized"),
        (ApiError::expired_key(), 401, "expired_key"),
        (ApiError::forbidden("No."), 403, "forbidden"),
        (ApiError::insufficient_scope(Scope::FullAccess, Scope::ReadOnly), 403, "insufficient_scope"),
        (ApiError::not_found(), 404, "not_found"),
        (ApiError::no_such(7), 404, "not_found"),
        (ApiError::conflict("No."), 409, "conflict"),
        (ApiError::invalid("to", "is empty"), 422, "validation_error"),
        (ApiError::invalid_choice("to", "is unknown", &["a", "b"]), 422, "validation_error"),
        (ApiError::rate_limited("No.", 5_u32), 429, "rate_limited"),
        (ApiError::unavailable(), 503, "unavailable"),
    ];
    for (error, status, code) in errors {
        assert_eq!((error.status.as_u16(), error.code.as_str()), (status, code));
        assert_eq!(error.field(), (status == 422).then_some("to"));
        assert_eq!(error.into_response().status(), status);
    }

    let error = ApiError::rate_limited("Wait.", 5).with_details(json!({ "limit": 1 }));
    let written = json!({ "code": "rate_limited", "message": "Wait.", "details": { "limit": 1 } });
    assert_eq!(json!(error), written);
    let ApiError { status, code, message, details, retry_after, .. } = error;
    let fields: (StatusCode, SmolStr, String, Option<Box<Value>>, Option<u32>) =
        (status, code, message, details, retry_after);
    assert_eq!(fields.4, Some(5));
}

#[test]
fn values_keep_their_words() {
    // No `_` arms: these enums were released as exhaustive.
    let scope = |scope| match scope {
        Scope::ReadOnly => "read_only",
        Scope::SendingAccess => "sending_access",
        Scope::FullAccess => "full_access",
    };
    let mode = |mode| match mode {
        Mode::Live => "live",
        Mode::Test => "test",
    };
    let delivery = |delivery| match delivery {
        Delivery::Live => "live",
        Delivery::Capture => "capture",
    };
    let (scopes, modes): (&'static [Scope], &'static [Mode]) = (Scope::ALL, Mode::ALL);
    assert_eq!((scopes.len(), modes.len(), Scope::DEFAULT), (3, 2, Scope::SendingAccess));
    assert!(Scope::ReadOnly < Scope::SendingAccess && Scope::SendingAccess < Scope::FullAccess);
    for &it in scopes {
        assert_eq!((it.as_str(), scope(it).parse(), json!(it)), (scope(it), Ok(it), json!(scope(it))));
    }
    for &it in modes {
        assert_eq!((it.as_str(), mode(it).parse(), json!(it)), (mode(it), Ok(it), json!(mode(it))));
    }
    for it in [Delivery::Live, Delivery::Capture] {
        assert_eq!((it.as_str(), json!(it)), (delivery(it), json!(delivery(it))));
    }

    let id: OrgId = "org_acme".parse().unwrap();
    assert_eq!((id.as_str(), id.well_formed()), ("org_acme", Some("org_acme")));
    assert_eq!(OrgId::new("acme").well_formed(), None);
    assert!(OrgId::generate().to_string().starts_with("org_"));
    let InvalidValue(why) = "acme".parse::<OrgId>().unwrap_err();
    assert_eq!(InvalidValue(why.clone()).to_string(), why);

    let principal =
        json!({ "type": "user", "id": "usr_1", "org_id": id, "scope": "read_only", "mode": "live" });
    assert_eq!(serde_json::from_value::<Principal>(principal).unwrap().kind, PrincipalKind::User);
    let obligations = json!({ "delivery": "live", "verify_domain": true, "region": "eu" });
    assert_eq!(serde_json::from_value::<Obligations>(obligations).unwrap().extra["region"], "eu");
}

#[test]
fn settings_keep_their_meaning() {
    let proxies: Result<TrustedProxies, InvalidValue> = "10.0.0.0/8".parse();
    let (proxies, proxy) = (proxies.unwrap(), IpAddr::from([10, 0, 0, 1]));
    assert!(proxies.contains(proxy) && !TrustedProxies::default().contains(proxy));
    let mut headers = HeaderMap::new();
    headers.insert("x-forwarded-for", "198.51.100.7".parse().unwrap());
    assert_eq!(proxies.client_address(proxy, &headers), Some(IpAddr::from([198, 51, 100, 7])));

    let Location { policies, entities } = Location::under("rules");
    assert_eq!(policies, Some(PathBuf::from("rules/policies")));
    assert_eq!(Location::resolve(policies, entities), Location::under(PathBuf::from("rules")));
    assert!(Location::under("rules").to_string().contains("rules/entities"));

    assert_eq!(DatabaseOptions::DEFAULT_URL, "sqlite://sendry-authz.db");
    let defaults = EngineOptions::new(DatabaseOptions::DEFAULT_URL);
    assert_eq!((defaults.location, defaults.shadow), (Location::default(), None));
    assert_eq!(defaults.stale_window, Duration::ZERO);
}
