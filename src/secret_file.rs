//! Reads a setting from a file, as Docker, Kubernetes and systemd hand out secrets.

use std::{fs::File, io::Read, path::Path};

use crate::{domain::InvalidValue, policy::decode_text};

const MAX_BYTES: u64 = 64 << 10;

/// The file's one line. `setting` names it in errors, which never repeat the contents.
pub fn read(setting: &str, path: &Path) -> Result<String, InvalidValue> {
    let explain = |why| match path.to_string_lossy() {
        // The secret itself may have been given in place of the path.
        path if path.contains("://") || path.contains(['=', '@']) => {
            format!("{setting} must be the path of a file that holds the value: {why}")
        }
        path => format!("{setting}: cannot use {path}: {why}"),
    };
    read_line(path).map_err(explain).map_err(InvalidValue)
}

fn read_line(path: &Path) -> Result<String, InvalidValue> {
    let mut bytes = Vec::new();
    let reading = File::open(path).and_then(|it| it.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if reading.map_err(|why| InvalidValue(why.to_string()))? as u64 > MAX_BYTES {
        return Err(InvalidValue(format!("it is larger than {MAX_BYTES} bytes")));
    }
    match decode_text(&bytes).map_err(|why| InvalidValue(why.to_string()))?.trim() {
        "" => Err(InvalidValue("it is empty".to_owned())),
        text if text.contains('\n') => Err(InvalidValue("it must hold one line".to_owned())),
        line => Ok(line.to_owned()),
    }
}
