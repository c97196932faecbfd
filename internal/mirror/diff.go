package mirror

import (
	"maps"
	"slices"
	"strconv"

	"github.com/cnfgw/cnfgw/queue"
)

// difference returns a tag for each text that differs, with a path such as
// lines/line[2]/label. A text that is missing on one side is "" there.
func difference(before, after fields) []queue.Tag {
	var d differ
	d.walk("", before, after)
	return d.tags
}

// listing returns a tag for each text of an object that has no known past.
func listing(f fields) []queue.Tag {
	tags := difference(nil, f)
	for i := range tags {
		tags[i].Old = nil
	}
	return tags
}

type differ struct {
	tags []queue.Tag
}

// walk compares each kind of value by itself, since a field may change its kind.
func (d *differ) walk(path string, before, after any) {
	oldText, _ := before.(string)
	if newText, _ := after.(string); oldText != newText {
		d.tags = append(d.tags, queue.Tag{Name: path, Value: newText, Old: new(oldText)})
	}

	oldFields, _ := before.(fields)
	newFields, _ := after.(fields)
	names := slices.AppendSeq(slices.Collect(maps.Keys(oldFields)), maps.Keys(newFields))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		child := name
		if path != "" {
			child = path + "/" + name
		}
		d.walk(child, oldFields[name], newFields[name])
	}

	oldItems, _ := before.([]any)
	if newItems, _ := after.([]any); len(oldItems)+len(newItems) > 0 {
		d.walkList(path, oldItems, newItems)
	}
}

// walkList pairs items by what they are where it can, so that removing the first
// of a list does not read as a change to all the rest.
func (d *differ) walkList(path string, before, after []any) {
	if found := len(d.tags); allText(before) && allText(after) {
		for _, item := range before {
			if !slices.Contains(after, item) {
				d.walk(path, item, nil)
			}
		}
		for _, item := range after {
			if !slices.Contains(before, item) {
				d.walk(path, nil, item)
			}
		}
		if len(d.tags) > found {
			return
		}
	}
	oldItems, newItems := byIndex(before), byIndex(after)
	if oldItems == nil || newItems == nil {
		oldItems, newItems = byPlace(before), byPlace(after)
	}
	indexes := slices.AppendSeq(slices.Collect(maps.Keys(oldItems)), maps.Keys(newItems))
	slices.Sort(indexes)
	for _, i := range slices.Compact(indexes) {
		d.walk(path+"["+strconv.Itoa(i)+"]", oldItems[i], newItems[i])
	}
}

func allText(items []any) bool {
	return !slices.ContainsFunc(items, func(item any) bool { _, isText := item.(string); return !isText })
}

// byIndex goes by the items' own index field, such as a line's button. It is nil
// unless each has a different one.
func byIndex(items []any) map[int]any {
	indexed := map[int]any{}
	for _, item := range items {
		f, _ := item.(fields)
		text, _ := f["index"].(string)
		i, err := strconv.Atoi(text)
		if _, taken := indexed[i]; err != nil || taken {
			return nil
		}
		indexed[i] = item
	}
	return indexed
}

func byPlace(items []any) map[int]any {
	placed := map[int]any{}
	for i, item := range items {
		placed[i+1] = item
	}
	return placed
}
