def draw_wave(folder): pass
