package safety

// These tell the tests which seeds have a feature.

func HasUploads(seed uint64) bool { return drawFeatures(seed).uploads }

func HasExtraBuckets(seed uint64) bool { return drawFeatures(seed).extraBuckets > 0 }
