"""Trading tracking risk against tax, lot by lot (Moehle, Kochenderfer, Boyd and Ang 2021)."""
