// Package queue is the shared change queue: one durable, ordered log for each
// CUCM cluster, which any number of readers follow at their own pace.
//
// A [Log] has one writer. Each [Batch] is committed to the [Store] before any
// reader sees it, and its entries are numbered densely. A loss at CUCM is an
// entry like any other.
//
// A [Reader] is only a position. It takes recent entries from an immutable tail
// in memory and older ones from the store, so a stalled reader holds nothing
// that the writer or another reader needs.
package queue
