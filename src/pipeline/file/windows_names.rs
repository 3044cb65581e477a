//! Which Windows paths name a pipe or a device. It works on the text alone, so it is tested on every system.

/// Whether `path` names a pipe or a device. The prefix alone does not tell, since `\\.\` and `\\?\` also lead
/// to ordinary files, as in `\\.\C:\notes.txt`. Asking the system instead would connect to a pipe, and use up
/// one of its instances.
pub fn is_device_path(path: &str) -> bool {
    let path = path.to_ascii_lowercase();
    let Some(rest) = path.strip_prefix(r"\\") else { return false };
    let names: Vec<_> = rest.split('\\').filter(|name| !name.is_empty()).collect();
    let is_pipe_share = |share: &str| matches!(share, "pipe" | "mailslot");
    match names[..] {
        ["." | "?", "unc", _, share, ..] => is_pipe_share(share),
        // A shadow copy's files lie below `\\?\GLOBALROOT\Device\HarddiskVolumeShadowCopy1`.
        ["." | "?", "globalroot", _, device, _, ..] => matches!(device, "namedpipe" | "mailslot"),
        ["." | "?", "globalroot", ..] | ["." | "?", _] => true,
        [_, share, ..] => is_pipe_share(share),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::is_device_path;

    #[test]
    fn pipes_and_devices_are_told_from_files() {
        for device in [
            r"\\.\pipe\name",
            r"\\?\PIPE\a\b",
            r"\\server\pipe\name",
            r"\\?\UNC\server\pipe\name",
            r"\\.\NUL",
            r"\\.\COM1\",
            r"\\?\PhysicalDrive0",
            r"\\.\C:",
            r"\\?\GLOBALROOT\Device\Null",
            r"\\?\GLOBALROOT\Device\NamedPipe\name",
        ] {
            assert!(is_device_path(device), "{device}");
        }
        for file in [
            r"C:\pipe\name",
            r"\\.\C:\notes.txt",
            r"\\?\C:\pipe\name",
            r"\\server\share\pipe",
            r"\\?\UNC\server\share\notes.txt",
            r"\\.\UNC\server\share\notes.txt",
            r"\\.\Volume{b75e2c83-0000-0000-0000-602f00000000}\notes.txt",
            r"\\?\GLOBALROOT\Device\HarddiskVolumeShadowCopy1\notes.txt",
        ] {
            assert!(!is_device_path(file), "{file}");
        }
    }
}
