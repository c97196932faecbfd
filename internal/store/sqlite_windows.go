package store

import "io/fs"

// hardLinks cannot tell on Windows, where a FileInfo has no count.
func hardLinks(fs.FileInfo) int { return 1 }

// syncFolder does nothing, since Windows cannot sync a folder.
func syncFolder(string) error { return nil }
