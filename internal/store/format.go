package store

// currentFormat is the format that Open brings a store to. Each engine has that
// many migration files.
const currentFormat = 6

// formatChanges says what the upgrade to each format does.
var formatChanges = map[int]string{
	2: "added the tables for tracked objects",
	3: "rebuilt the index by uuid (SQLite only)",
	4: "queued the waiting fetches by priority and type",
	5: "added the tables for past versions of objects and summaries of the log, and made the index of references smaller",
	6: "added the table for a packed copy of the newest entries",
}

// Upgrade is a change of a store's format.
type Upgrade struct {
	From, To int
	// Changes says what each step did.
	Changes []string
}

// Upgrade returns what Open did to a store of an older format, or nil if the
// store was new or up to date.
func (db *DB) Upgrade() *Upgrade {
	if db.opened.UpgradedFrom == 0 {
		return nil
	}
	upgrade := &Upgrade{From: db.opened.UpgradedFrom, To: currentFormat}
	for format := upgrade.From + 1; format <= upgrade.To; format++ {
		upgrade.Changes = append(upgrade.Changes, formatChanges[format])
	}
	return upgrade
}
