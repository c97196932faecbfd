package queue

// bookmark is what a client stores: its place, and how far ahead of that it has
// seen. Copies of objects are read as they are now, so a client that is behind
// holds some that a restored backup may lack although it has the place.
//
// Its text is the place's cursor, followed by that of seen if that is further on.
type bookmark struct {
	place, seen Cursor
}

func (b bookmark) String() string {
	text := b.place.Append(make([]byte, 0, 2*CursorLength))
	if b.seesAhead() {
		text = b.seen.Append(text)
	}
	return string(text)
}

func (b bookmark) seesAhead() bool { return b.seen.seq > b.place.seq }

func parseBookmark(text string) (b bookmark, err error) {
	if len(text) <= CursorLength {
		b.place, err = parseCursor(text)
		return b, err
	}
	if b.place, err = parseCursor(text[:CursorLength]); err == nil {
		b.seen, err = parseCursor(text[CursorLength:])
	}
	if err != nil || !b.seesAhead() {
		return bookmark{}, ErrBadCursor
	}
	return b, nil
}

// honours reports whether all that a client has seen is of this log as it has been.
func (v *view) honours(b bookmark) bool {
	return v.knows(b.place) && (!b.seesAhead() || v.knows(b.seen))
}

// SawLatest records that the client is sent something that was read as it is
// now, whatever the reader's place.
func (r *Reader) SawLatest() {
	// No table is kept from history. And what a restore has undone must stay on record.
	if v := r.log.view.Load(); !r.query.Backward && v.honours(bookmark{r.cursor, r.seen}) {
		r.seen = v.cursor(afterEntry, v.Head)
	}
}

// Bookmark returns the text for a client to go on from. It is Cursor's, and says
// too how far ahead the client has seen.
func (r *Reader) Bookmark() string {
	return bookmark{r.Cursor(), r.seen}.String()
}
