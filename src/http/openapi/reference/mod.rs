//! The reference page: the OpenAPI document as one HTML file that loads nothing and runs nothing.

mod prose;
mod sample;
mod schemas;

use askama::Template;
use serde_json::Value;

use prose::Prose;
use schemas::{Field, Schemas, type_name};

const METHODS: [&str; 5] = ["post", "get", "put", "patch", "delete"];

#[derive(Template)]
#[template(path = "page.html", config = "src/http/openapi/reference/askama.toml")]
struct Page<'a> {
    title: &'a str,
    version: &'a str,
    introduction: Vec<Prose>,
    credentials: Vec<Credential<'a>>,
    sections: Vec<Section<'a>>,
    types: Vec<Type<'a>>,
}

struct Credential<'a> {
    name: &'a str,
    header: String,
    description: Prose,
}

struct Section<'a> {
    name: &'a str,
    description: Prose,
    operations: Vec<Operation<'a>>,
}

struct Operation<'a> {
    id: &'a str,
    method: &'a str,
    path: &'a str,
    summary: &'a str,
    description: Prose,
    /// Alternatives, each of which needs all its credentials.
    credentials: Vec<Vec<&'a str>>,
    parameters: Vec<Field>,
    body: Vec<Field>,
    responses: Vec<Response<'a>>,
    request_sample: String,
    response_sample: Option<String>,
}

struct Response<'a> {
    status: &'a str,
    description: Prose,
    body: Prose,
}

struct Type<'a> {
    name: &'a str,
    kind: Prose,
    description: Prose,
    fields: Vec<Field>,
}

pub fn render(document: &Value) -> askama::Result<String> {
    let schemas = Schemas(document);
    let credential = |(name, scheme)| Credential {
        name,
        header: sample::credential_header(scheme),
        description: Prose::of(scheme),
    };
    let describe_type = |(name, schema)| Type {
        name,
        kind: schemas.kind(schema),
        description: Prose::of(schema),
        fields: schemas.fields(schema),
    };
    let objects =
        entries(document, "/components/schemas").filter(|(_, its)| type_name(its) == "object");
    let introduction = text(document, "/info/description").split("\n\n");
    let page = Page {
        title: text(document, "/info/title"),
        version: text(document, "/info/version"),
        introduction: introduction.map(Prose::from_markdown).collect(),
        credentials: entries(document, "/components/securitySchemes").map(credential).collect(),
        sections: sections(document),
        types: objects.map(describe_type).collect(),
    };
    page.render()
}

/// One for each tag, those that the document declares first.
fn sections(document: &Value) -> Vec<Section<'_>> {
    let section = |name, description| Section { name, description, operations: Vec::new() };
    let mut sections: Vec<_> =
        items(document, "/tags").map(|tag| section(text(tag, "/name"), Prose::of(tag))).collect();
    for (path, operations) in entries(document, "/paths") {
        for method in METHODS {
            let Some(operation) = operations.get(method) else { continue };
            let tag = text(operation, "/tags/0");
            if !sections.iter().any(|section| section.name == tag) {
                sections.push(section(tag, Prose::default()));
            }
            if let Some(section) = sections.iter_mut().find(|section| section.name == tag) {
                section.operations.push(Operation::new(document, method, path, operation));
            }
        }
    }
    sections
}

impl<'a> Operation<'a> {
    fn new(document: &'a Value, method: &'a str, path: &'a str, operation: &'a Value) -> Self {
        let schemas = Schemas(document);
        let json_schema = |part: &'a Value| part.pointer("/content/application~1json/schema");
        let body = operation.get("requestBody").and_then(json_schema);
        let names = |choice| entries(choice, "").map(|(name, _)| name).collect();
        let credentials: Vec<Vec<&str>> = items(operation, "/security").map(names).collect();
        let scheme = |name| document.pointer(&format!("/components/securitySchemes/{name}"));
        let schemes: Vec<_> = credentials.iter().take(1).flatten().filter_map(scheme).collect();
        let response = |(status, response): (&'a str, &'a Value)| Response {
            status,
            description: Prose::of(response),
            body: json_schema(response).map(|body| schemas.kind(body)).unwrap_or_default(),
        };
        let success = entries(operation, "/responses").next().and_then(|(_, its)| json_schema(its));
        Self {
            id: text(operation, "/operationId"),
            method,
            path,
            summary: text(operation, "/summary"),
            description: Prose::of(operation),
            credentials,
            parameters: items(operation, "/parameters").map(|its| schemas.parameter(its)).collect(),
            body: body.map(|body| schemas.fields(body)).unwrap_or_default(),
            responses: entries(operation, "/responses").map(response).collect(),
            request_sample: sample::curl(schemas, method, path, &schemes, body),
            response_sample: success.map(|body| format!("{:#}", sample::value(schemas, body))),
        }
    }
}

fn text<'a>(value: &'a Value, pointer: &str) -> &'a str {
    value.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

fn items<'a>(value: &'a Value, pointer: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    value.pointer(pointer).and_then(Value::as_array).into_iter().flatten()
}

fn entries<'a>(
    value: &'a Value,
    pointer: &str,
) -> impl Iterator<Item = (&'a str, &'a Value)> + use<'a> {
    let object = value.pointer(pointer).and_then(Value::as_object);
    object.into_iter().flatten().map(|(name, value)| (name.as_str(), value))
}
