//! An HTTP client with a credential.

use reqwest::{
    Client, Method, RequestBuilder,
    header::{HeaderMap, HeaderName},
};
use serde_json::Value;

use super::PATIENCE;

/// Clones share connections. Redirects are not followed.
#[derive(Debug, Clone)]
pub struct Api {
    client: Client,
    url: String,
    headers: HeaderMap,
}

#[derive(Debug, Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// `Null` if the text is not JSON.
    pub body: Value,
}

impl Api {
    pub fn new(url: &str) -> Self {
        let client = Client::builder()
            .no_proxy()
            .tls_built_in_root_certs(false)
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(std::time::Duration::from_secs(5))
            .timeout(PATIENCE);
        Self { client: client.build().unwrap(), url: url.to_owned(), headers: HeaderMap::new() }
    }

    pub fn without_headers(&self) -> Self {
        Self { headers: HeaderMap::new(), ..self.clone() }
    }

    pub fn header(&self, name: &str, value: &str) -> Self {
        let mut api = self.clone();
        api.headers.insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        api
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url)).headers(self.headers.clone())
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::POST, path).json(&body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::PATCH, path).json(&body)).await
    }

    /// Posts bytes as they are, with no content type.
    pub async fn post_raw(&self, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        Reply::to(self.request(Method::POST, path).body(body.into())).await
    }
}

impl Reply {
    pub async fn to(request: RequestBuilder) -> Self {
        Self::try_to(request).await.unwrap()
    }

    pub async fn try_to(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text().await?;
        Ok(Self { status, headers, body: serde_json::from_str(&text).unwrap_or_default(), text })
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The body, which must have come with this status.
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.body
    }

    /// The `error` object, which must have this status and code, and the form of all errors.
    #[track_caller]
    pub fn expect_error(self, status: u16, code: &str) -> Value {
        assert_ne!(self.header("x-request-id"), "");
        assert_eq!(self.header("www-authenticate") == "Bearer", self.status == 401);
        let error = self.expect(status)["error"].take();
        assert_eq!(error["code"], code, "{error}");
        assert!(error["message"].is_string(), "{error}");
        error
    }

    /// A 422 that names this field. Returns the message.
    #[track_caller]
    pub fn expect_invalid(self, field: &str) -> String {
        let error = self.expect_error(422, "validation_error");
        assert_eq!(error["details"]["field"], field, "{error}");
        error["message"].as_str().unwrap().to_owned()
    }
}
