//! Writes a JSON object field by field, for the answer and the log line of a check.
//!
//! Serde would look at every byte of every name and value for something to escape, on each request.

use serde::Serialize;

use crate::domain::Principal;

#[must_use = "it must be ended"]
pub struct JsonObject<'a> {
    json: &'a mut Vec<u8>,
    /// What stands before the next field.
    separator: u8,
    is_whole: bool,
}

impl<'a> JsonObject<'a> {
    pub fn begin(json: &'a mut Vec<u8>) -> Self {
        Self { json, separator: b'{', is_whole: true }
    }

    /// `value` must be JSON already.
    #[inline]
    pub fn raw(&mut self, name: &'static str, value: &str) {
        self.name(name);
        self.json.extend_from_slice(value.as_bytes());
    }

    #[inline]
    pub fn flag(&mut self, name: &'static str, is_set: bool) {
        self.raw(name, if is_set { "true" } else { "false" });
    }

    /// `None` is written as `null`.
    #[inline]
    pub fn text<'t>(&mut self, name: &'static str, text: impl Into<Option<&'t str>>) {
        self.name(name);
        self.write_text(text.into());
    }

    pub fn value(&mut self, name: &'static str, value: &impl Serialize) {
        self.name(name);
        self.serialize(value);
    }

    /// As serde writes it.
    pub fn principal(&mut self, principal: Option<&Principal>) {
        let Some(Principal { kind, id, org_id, scope, mode }) = principal else {
            return self.raw("principal", "null");
        };
        self.name("principal");
        let mut object = JsonObject::begin(self.json);
        object.value("type", kind);
        object.text("id", id.as_str());
        object.text("org_id", org_id.as_str());
        object.text("scope", scope.as_str());
        object.text("mode", mode.as_str());
        self.is_whole &= object.end();
    }

    /// Returns whether every value could be written.
    #[must_use]
    pub fn end(self) -> bool {
        self.json.extend_from_slice(if self.separator == b'{' { b"{}" } else { b"}" });
        self.is_whole
    }

    #[inline]
    fn name(&mut self, name: &'static str) {
        self.json.extend_from_slice(&[self.separator, b'"']);
        self.json.extend_from_slice(name.as_bytes());
        self.json.extend_from_slice(b"\":");
        self.separator = b',';
    }

    fn write_text(&mut self, text: Option<&str>) {
        // Without an early exit, the compiler tests many bytes at once.
        let is_plain = |text: &&str| {
            text.bytes().fold(true, |all, it| all & (it >= b' ') & (it != b'"') & (it != b'\\'))
        };
        let Some(plain) = text.filter(is_plain) else { return self.serialize(&text) };
        self.json.push(b'"');
        self.json.extend_from_slice(plain.as_bytes());
        self.json.push(b'"');
    }

    fn serialize(&mut self, value: &impl Serialize) {
        self.is_whole &= serde_json::to_writer(&mut *self.json, value).is_ok();
    }
}

#[cfg(test)]
mod tests;
