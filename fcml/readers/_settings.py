from fcml.readers._formats import ReadSettings as ReadSettings  # TRANSITIONAL
