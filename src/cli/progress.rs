//! The progress bar and Ctrl-C, for commands that may take a while.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// A run shorter than this shows no bar.
const QUIET_TIME: Duration = Duration::from_millis(400);

/// The first Ctrl-C asks for the result so far; the second ends the process.
pub fn on_interrupt() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let seen = flag.clone();
    // Without a handler, Ctrl-C simply ends the process.
    let _ = ctrlc::set_handler(move || {
        if flag.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
    });
    seen
}

/// On standard error, and drawn only if that is a terminal.
#[derive(Clone)]
pub struct Bar {
    bar: ProgressBar,
    started: Instant,
}

impl Bar {
    pub fn new(advice: &str, console: &super::console::Console) -> Bar {
        let style =
            ProgressStyle::with_template(&format!("{{msg:16}} {{bar:30}} {{elapsed}}  {advice}"));
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar =
            if console.capture.is_some() { ProgressBar::hidden() } else { ProgressBar::new(1000) };
        Bar { bar: bar.with_style(style), started: Instant::now() }
    }

    pub fn show(&self, stage: &'static str, done: f64) {
        if !self.bar.is_hidden() && self.started.elapsed() > QUIET_TIME {
            self.bar.set_message(stage);
            self.bar.set_position((1000.0 * done) as u64);
        }
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}
