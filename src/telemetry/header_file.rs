//! The exporters' headers from a file, since they hold the collector's credential.

use std::{collections::HashMap, env, path::Path};

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry_otlp::tonic_types::metadata::MetadataMap;
use percent_encoding::percent_decode_str;

use super::Error;
use crate::secret_file;

const GENERAL: &str = "OTEL_EXPORTER_OTLP_HEADERS";

/// It holds secrets, so it has no `Debug`.
#[derive(Default)]
pub struct FileHeaders {
    /// Still percent-encoded: the HTTP exporter decodes them itself.
    pub for_http: HashMap<String, String>,
    pub for_grpc: MetadataMap,
}

impl FileHeaders {
    /// From the signal's own `…_HEADERS_FILE`, else from the general one.
    pub fn read(signal: &str) -> Result<Self, Error> {
        let value = |name: &str| env::var_os(name).filter(|value| !value.is_empty());
        let own = format!("OTEL_EXPORTER_OTLP_{signal}_HEADERS");
        for variable in [&own, GENERAL] {
            let setting = format!("{variable}_FILE");
            match value(&setting) {
                Some(path) => {
                    // The exporter reads these itself, and would put them over the file's.
                    if let Some(rival) = [&own, GENERAL].iter().find(|it| value(it).is_some()) {
                        return Err(format!("set {rival} or {setting}, not both").into());
                    }
                    let line = secret_file::read(&setting, Path::new(&path))?;
                    let form = || format!("{setting}: the file must hold name=value,name=value");
                    return Ok(Self::parse(&line).ok_or_else(form)?);
                }
                None if value(variable).is_some() => break,
                None => {}
            }
        }
        Ok(Self::default())
    }

    fn parse(line: &str) -> Option<Self> {
        let (mut for_http, mut decoded) = (HashMap::new(), HeaderMap::new());
        for pair in line.split(',').filter(|pair| !pair.trim().is_empty()) {
            let (name, text) = pair.split_once('=')?;
            let (name, text) = (name.trim(), text.trim());
            let value = percent_decode_str(text).decode_utf8().ok()?;
            let mut value = HeaderValue::from_str(&value).ok()?;
            value.set_sensitive(true);
            decoded.insert(name.parse::<HeaderName>().ok()?, value);
            for_http.insert(name.to_owned(), text.to_owned());
        }
        Some(Self { for_http, for_grpc: MetadataMap::from_headers(decoded) })
    }
}
