package main

import "slices"

// shrink returns a part of items for which fails still holds, and from which no
// single item can be left out. fails must hold for all of items.
//
// It tries to leave out half of the items at a time, then quarters, and so on down
// to single ones. Leaving out a fault changes the timing of all that follows, so
// one that was needed before may not be afterwards: it goes over the single items
// until a whole pass removes none.
func shrink[T any](items []T, fails func([]T) (bool, error)) ([]T, error) {
	for size := max(len(items)/2, 1); ; size = max(size/2, 1) {
		before := len(items)
		for from := 0; from < len(items); {
			rest := slices.Delete(slices.Clone(items), from, min(from+size, len(items)))
			stillFails, err := fails(rest)
			if err != nil {
				return nil, err
			}
			if stillFails {
				items = rest
			} else {
				from += size
			}
		}
		if size == 1 && len(items) == before {
			return items, nil
		}
	}
}
