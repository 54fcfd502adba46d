package safety

// injection is the state that the injectors of faults share.
type injection struct {
	// faulted has the nodes that a fault is stopping or starting, and reserved
	// those that are being removed or rolled back.
	faulted, reserved claims
}

// injectors returns the tasks that inject faults.
func (r *run) injectors() []task {
	return []task{r.injectTransientFaults, r.injectDamage, r.injectChanges}
}
