//! Writes the synchronous function that builds a runtime and blocks on the original body.

use proc_macro::{Delimiter, Span, TokenStream};

use crate::function::Function;
use crate::options::{Attribute, Flavor, Options};
use crate::tokens::{Error, code, flatten, group, is_punct, respan};

/// After an error the function is still emitted, so that no second error, such as a missing `main`,
/// buries the first.
pub(crate) fn expand(attribute: Attribute, options: TokenStream, item: TokenStream) -> TokenStream {
    let function = match Function::parse(attribute, item.clone()) {
        Ok(function) => function,
        Err(error) => return [error.into_compile_error(), item].into_iter().collect(),
    };
    let (options, mut out) = match parse_options(attribute, options) {
        Ok(options) => (options, TokenStream::new()),
        Err(error) => (Options::defaults(attribute), error.into_compile_error()),
    };

    let mut body = function.inner_attributes;
    let mut future = function.output.map(fix_output_type).unwrap_or_default();
    future.extend(function.statements);
    body.extend(hygienic("let body = async"));
    body.extend([group(Delimiter::Brace, future, function.body_span)]);
    body.extend(code(";"));
    if attribute == Attribute::Test {
        out.extend(code("#[::core::prelude::v1::test]"));
        // With the future's type erased, all tests share one instance of `block_on`.
        body.extend(hygienic(
            "let body: ::core::pin::Pin<&mut dyn ::core::future::Future<Output = _>> =
                ::core::pin::pin!(body);",
        ));
    }
    body.extend(hygienic(&format!("let runtime = {}; runtime.block_on(body)", runtime(&options))));

    out.extend(function.head);
    out.extend([group(Delimiter::Brace, body, function.body_span)]);
    out
}

fn parse_options(attribute: Attribute, tokens: TokenStream) -> Result<Options, Error> {
    let tokens = flatten(tokens);
    let (mut pairs, mut spans) = (Vec::new(), Vec::new());
    for option in tokens.split(|token| is_punct(token, ',')) {
        match option {
            [] => {}
            [name, equals, value] if is_punct(equals, '=') => {
                pairs.push((name.to_string(), value.to_string()));
                spans.push(name.span());
            }
            [first, ..] => {
                let message = r#"expected `option = literal`, such as `flavor = "current_thread"`"#;
                return Err(Error(first.span(), message.into()));
            }
        }
    }
    Options::parse(attribute, &pairs).map_err(|(at, message)| Error(spans[at], message))
}

/// A `return` that is never taken. Coming first, it sets the async block's output type, so that the
/// body gets the coercions and the type errors of an ordinary function.
fn fix_output_type(output: TokenStream) -> TokenStream {
    let mut statement =
        hygienic("if let ::core::option::Option::Some(output) = ::core::option::Option::None::<");
    statement.extend(output);
    statement.extend(hygienic("> { return output; };"));
    statement
}

/// The expression that builds the runtime.
fn runtime(options: &Options) -> String {
    let module = format!("{}::runtime", options.crate_path);
    let (new, build) = match options.flavor {
        Flavor::MultiThread => ("new_multi_thread", "build()"),
        Flavor::CurrentThread => ("new_current_thread", "build()"),
        Flavor::Local => ("new_current_thread", "build_local(::core::default::Default::default())"),
    };
    let settings = [
        options.worker_threads.map(|count| format!(".worker_threads({count})")),
        options.preemption.map(|mode| format!(".preemption({module}::Preemption::{mode})")),
        options.start_paused.map(|paused| format!(".start_paused({paused})")),
        options
            .unhandled_panic
            .map(|it| format!(".unhandled_panic({module}::UnhandledPanic::{it})")),
        options.name.as_ref().map(|name| format!(".name({name})")),
        options.max_poll_micros.map(|micros| {
            format!(".__fail_on_stall(::core::time::Duration::from_micros({micros}))")
        }),
    ];
    let settings: String = settings.into_iter().flatten().collect();
    format!(
        "{module}::Builder::{new}().enable_all(){settings}.{build}
            .expect(\"could not build the unstall runtime\")"
    )
}

/// Code whose local variables cannot collide with the user's.
fn hygienic(source: &str) -> TokenStream {
    respan(code(source), Span::mixed_site())
}
