//! Fills the files under `templates/`.

use minijinja::{AutoEscape, Environment, UndefinedBehavior, Value};

/// Values are escaped as HTML if `name` ends in `.html` or `.xml`. `templates` may extend or import one
/// another; the first is the one that is filled.
pub fn fill(templates: &[(&'static str, &'static str)], context: Value) -> String {
    let mut environment = Environment::new();
    environment.set_trim_blocks(true);
    environment.set_lstrip_blocks(true);
    environment.set_keep_trailing_newline(true);
    environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    environment.set_auto_escape_callback(|name| {
        match name.ends_with(".html") || name.ends_with(".xml") {
            true => AutoEscape::Html,
            false => AutoEscape::None,
        }
    });
    for (name, text) in templates {
        environment.add_template(name, text).expect("the built-in templates parse");
    }
    let filled = environment.get_template(templates[0].0).and_then(|first| first.render(context));
    filled.expect("the built-in templates fit their values")
}
