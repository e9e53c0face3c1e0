//! A progress bar for long statements, on standard error and only if that is a terminal.

use std::io::IsTerminal;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use datafusion_merged_index::{Progress, Stage};
use indicatif::{ProgressBar, ProgressStyle};

const REDRAW: Duration = Duration::from_millis(100);

pub async fn shown<T>(work: impl Future<Output = T>) -> T {
    if !std::io::stderr().is_terminal() {
        return work.await;
    }
    let progress = Progress::default();
    let _bar = Painter::start(progress.clone());
    progress.watch(work).await
}

/// It has a thread, so the bar moves while the statement computes. Dropping it clears the bar.
struct Painter(Option<(Sender<()>, JoinHandle<()>)>);

impl Painter {
    fn start(progress: Progress) -> Self {
        let (stop, stopped) = channel();
        let thread = std::thread::spawn(move || {
            let mut bar = None;
            while stopped.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
                if let Some(stage) = progress.stage() {
                    paint(bar.get_or_insert_with(ProgressBar::no_length), stage);
                }
            }
            bar.inspect(ProgressBar::finish_and_clear);
        });
        Self(Some((stop, thread)))
    }
}

impl Drop for Painter {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

fn paint(bar: &ProgressBar, Stage { title, done, total }: Stage) {
    let template = if total.is_some() {
        "{msg} [{wide_bar}] {percent}%, {human_pos} rows, {elapsed}"
    } else {
        "{msg} {spinner} {human_pos} rows, {elapsed}"
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("=> "));
    }
    bar.update(|state| {
        state.set_len(total.unwrap_or_default().max(done).max(1));
        state.set_pos(done);
    });
    bar.set_message(title);
}
