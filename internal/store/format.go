package store

import (
	"embed"
	"fmt"
	"io/fs"
)

// migrationFiles holds one file for each format version, in order. A released
// file never changes.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

// migrations returns the scripts in order. The one at index n moves format n to n+1.
func migrations() (scripts []string, err error) {
	names, err := fs.Glob(migrationFiles, "migrations/*.sql")
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		script, err := migrationFiles.ReadFile(name)
		if err != nil {
			return nil, err
		}
		scripts = append(scripts, string(script))
	}
	return scripts, nil
}

func newerFormat(version, known int) error {
	return fmt.Errorf("its format %d is newer than this cnfgw's %d: run the newer cnfgw, or restore a backup from before the upgrade", version, known)
}
