//! What a refused request gets.

use std::fmt::Display;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa::openapi::{ContentBuilder, OpenApi, Ref, ResponseBuilder};

use crate::sip::phone::Refusal;

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Error)]
pub struct ApiError {
    #[serde(skip)]
    status: StatusCode,
    /// For people to read.
    error: String,
    /// The field at fault, if one is.
    field: Option<String>,
}

impl ApiError {
    pub fn new(status: StatusCode, error: impl Display) -> Self {
        Self {
            status,
            error: error.to_string(),
            field: None,
        }
    }

    pub fn conflict(error: impl Display) -> Self {
        Self::new(StatusCode::CONFLICT, error)
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            format_args!("there is no such {what}"),
        )
    }

    pub fn field(name: &str, cause: impl Display) -> Self {
        Self {
            field: Some(name.to_owned()),
            ..Self::new(StatusCode::BAD_REQUEST, format_args!("`{name}`: {cause:#}"))
        }
    }

    /// `field` is to blame if what it names cannot be used.
    pub fn refused(refusal: Refusal, field: Option<&str>) -> Self {
        match (refusal, field) {
            (Refusal::Unusable(cause), Some(field)) => Self::field(field, cause),
            (refusal, _) => Self::conflict(refusal),
        }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}

/// Says that every operation may give one.
pub fn document(document: &mut OpenApi) {
    let content = ContentBuilder::new()
        .schema(Some(Ref::from_schema_name("Error")))
        .build();
    let description = "400 a bad field, 401 a wrong token, 403 a foreign page, 404 no such thing, 409 not in this state, 413 too large";
    let response = ResponseBuilder::new()
        .description(description)
        .content("application/json", content)
        .build();
    for path in document.paths.paths.values_mut() {
        for operation in [
            &mut path.get,
            &mut path.put,
            &mut path.post,
            &mut path.patch,
            &mut path.delete,
        ]
        .into_iter()
        .flatten()
        {
            operation
                .responses
                .responses
                .insert("4XX".to_owned(), response.clone().into());
        }
    }
}
