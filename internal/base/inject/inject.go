package inject

import "context"

type key[T any] struct{}

// With returns a context that carries a replacement for the real T.
func With[T any](ctx context.Context, replacement T) context.Context {
	return context.WithValue(ctx, key[T]{}, replacement)
}

// For returns the context's replacement for T, or actual if it has none.
func For[T any](ctx context.Context, actual T) T {
	if replacement, ok := ctx.Value(key[T]{}).(T); ok {
		return replacement
	}
	return actual
}
