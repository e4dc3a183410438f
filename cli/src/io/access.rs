//! Gives a new file the owner, the group and the rights of the one that it replaces.

use std::fs::File;
use std::io;

pub fn inherit(file: &File, earlier: &File) -> io::Result<()> {
    let facts = earlier.metadata()?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};

        let own = file.metadata()?;
        if (own.uid(), own.gid()) != (facts.uid(), facts.gid()) {
            fchown(file, Some(facts.uid()), Some(facts.gid()))?;
        }
    }
    #[cfg(target_os = "linux")]
    copy_attributes(file, earlier)?;
    #[cfg(windows)]
    if rights(file)? != rights(earlier)? {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    file.set_permissions(facts.permissions())
}

/// An access list is one of the extended attributes. The others are copied as far as that is allowed.
#[cfg(target_os = "linux")]
fn copy_attributes(file: &File, earlier: &File) -> io::Result<()> {
    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};

    const ACCESS_LIST: &[u8] = b"system.posix_acl_access";
    /// Linux's limit for a list of names, and for a value.
    const MOST_BYTES: usize = 1 << 16;

    // The folder may have given the new file a list of its own.
    let _ = fremovexattr(file, ACCESS_LIST);
    let (mut names, mut value) = (vec![0; MOST_BYTES], vec![0; MOST_BYTES]);
    let length = flistxattr(earlier, &mut names[..]).unwrap_or(0);
    for name in names[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        let copied = fgetxattr(earlier, name, &mut value[..])
            .and_then(|length| fsetxattr(file, name, &value[..length], XattrFlags::empty()));
        if name.starts_with(b"system.") {
            copied?;
        }
    }
    Ok(())
}

/// The owner and the access list. A new file has those of its folder, as most earlier ones have too.
#[cfg(windows)]
fn rights(file: &File) -> io::Result<std::ffi::OsString> {
    use windows_permissions::constants::{SeObjectType, SecurityInformation};
    use windows_permissions::wrappers::{
        ConvertSecurityDescriptorToStringSecurityDescriptor, GetSecurityInfo,
    };

    let parts = SecurityInformation::Owner | SecurityInformation::Dacl;
    let descriptor = GetSecurityInfo(file, SeObjectType::SE_FILE_OBJECT, parts)?;
    ConvertSecurityDescriptorToStringSecurityDescriptor(&descriptor, parts)
}
