//! The shell at a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::Child;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use crate::program::{Program, text};

struct Terminal {
    keys: File,
    screen: Receiver<Vec<u8>>,
    unread: String,
    shell: Child,
}

impl Terminal {
    fn open(program: &Program, arguments: &[&str]) -> Self {
        let (mut master, mut slave, mut size) =
            (0, 0, libc::winsize { ws_row: 40, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 });
        // SAFETY: `openpty` fills in two new descriptors, which the files then own.
        let (keys, terminal) = unsafe {
            assert_eq!(
                libc::openpty(&mut master, &mut slave, std::ptr::null_mut(), std::ptr::null_mut(), &raw mut size),
                0
            );
            (File::from_raw_fd(master), File::from_raw_fd(slave))
        };
        let mut command = program.command(arguments);
        command
            .env("TERM", "xterm")
            .stdin(terminal.try_clone().unwrap())
            .stdout(terminal.try_clone().unwrap())
            .stderr(terminal);
        // SAFETY: both calls are safe between fork and exec. They make Ctrl-C a signal to the shell.
        unsafe {
            command.pre_exec(|| {
                if libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY as _, 0) < 0 {
                    Err(std::io::Error::last_os_error())
                } else {
                    Ok(())
                }
            })
        };
        let (shell, mut output, (sender, screen)) = (command.spawn().unwrap(), keys.try_clone().unwrap(), channel());
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while output.read(&mut bytes).is_ok_and(|count| count > 0 && sender.send(bytes[..count].to_vec()).is_ok()) {
            }
        });
        Self { keys, screen, unread: String::new(), shell }
    }

    #[track_caller]
    fn expect(&mut self, wanted: &str) -> &mut Self {
        while !self.unread.contains(wanted) {
            let Ok(bytes) = self.screen.recv_timeout(Duration::from_secs(120)) else {
                panic!("no {wanted:?} in {:?}", self.unread)
            };
            self.unread += &text(&bytes);
        }
        self.unread = self.unread.split_once(wanted).unwrap().1.to_owned();
        self
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keys.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Types at the next prompt, which the line editor announces by asking for bracketed paste.
    #[track_caller]
    fn enter(&mut self, keys: &str) -> &mut Self {
        self.expect("\x1b[?2004h").expect("> ").press(keys)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = (self.shell.kill(), self.shell.wait());
    }
}

#[test]
fn from_two_files_to_a_join_with_completion_and_history() {
    let program = Program::new();
    program.write("orders.csv", "Id,Customer\n1,Ada\n");
    program.write("lines.csv", "order_id;price\n1;2,5\n");
    let mut terminal = Terminal::open(&program, &["--color"]);
    terminal.expect("temporary database");
    terminal.enter("CREATE TABLE orders AS SELECT * FROM 'orders.csv';\r").expect("Elapsed");
    terminal.enter("CREATE TABLE lines AS\rSELECT * FROM 'lin\t';\r").expect("Elapsed");
    terminal.enter("CREATE MERGED INDEX ol ON orders (id), lines (order_i\t);\r").expect("Elapsed");
    terminal.enter("SELECT cust\t, lines.p\t FROM ord\t JOIN lines ON id = order_id;\r").expect("| Ada      | 2.5   |");
    terminal.enter("SELECT nothing;\r").expect("Error:");
    terminal.enter("\\pset format csv\r").enter("\\d orders\r").expect("customer,Utf8View");
    terminal.enter("\\di\r").expect("CREATE MERGED INDEX ol").enter("\\?\r").expect("From two files");
    terminal
        .enter("BEGIN;\r")
        .expect("*> ")
        .press("SELECT 6 * 7 AS answer;\r")
        .expect("42")
        .enter("\\q\r")
        .expect("rolled back");
    assert!(terminal.shell.wait().unwrap().success());

    let mut terminal = Terminal::open(&program, &["db", "--color"]);
    terminal.enter("\x1b[A\x1b[A").expect("\x1b[91mSELECT").press("\r").expect("| 42 ").enter("\x04");
    assert!(terminal.shell.wait().unwrap().success());
}

#[test]
fn a_load_shows_its_progress_and_ctrl_c_cancels_it_and_keeps_the_shell() {
    let program = Program::new();
    let mut terminal = Terminal::open(&program, &["db"]);
    terminal
        .enter("CREATE TABLE t AS SELECT * FROM range(5000000000);\r")
        .expect("Reading rows for t")
        .expect(" rows")
        .press("\x03")
        .expect("Cancelled");
    terminal.enter("SELECT 'half typed\x03").enter("SELECT * FROM t;\r").expect("not found");
    terminal.enter("CREATE TABLE t AS SELECT 1; SELECT count(*) + 40 FROM t;\r").expect("| 41 ");
}
